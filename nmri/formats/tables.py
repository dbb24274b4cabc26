"""A station's daily series: PBO H2O's files, and users' own tables."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nmri.core.arrays import Array, Bools, Dates
from nmri.core.geodesy import Position, signed_longitude
from nmri.core.labels import Labels
from nmri.core.limits import MAX_STATIONS, MAX_TABLE_STATION_DAYS
from nmri.core.records import Provider, Station, is_station_code
from nmri.errors import InputError, NmriError
from nmri.formats.cells import NUMBER
from nmri.formats.columns import is_bare_heading, match_heading, squeezed
from nmri.formats.sheets import Sheet, read_sheets
from nmri.formats.table_rows import Layout, Quantity, Rows, read_rows

_DATE_HEADINGS = ("date", "datetime", "timestamp", "time", "dateutc", "day")
STATION_HEADINGS = ("station", "site", "stationid", "siteid")
# Below the units, Campbell's loggers say how each column was made from the samples.
_LOGGER_STATISTICS = {"", "Smp", "Avg", "Min", "Max", "Tot", "Std", "WVc", "TMn", "TMx"}
_MAX_TYPICAL_MP1RMS = 5.0  # m
_Series = tuple[Dates, dict[str, Array]]


@dataclass(frozen=True)
class Table:
    file: str
    station: Station  # with an empty code if the file names none
    provider: Provider
    dates: Dates  # every day from the first to the last
    columns: dict[str, Array]  # by the archive's names and in its units and type; NaN is missing
    warnings: tuple[str, ...]
    is_guessed: bool  # whether the code is only a word of the file's name


def read_tables(
    data: bytes, file: str, station: str | None = None, needs_mp1rms: bool = True
) -> list[Table]:
    """One table for each station in a text file or a workbook.

    `station` picks one from a file with a station column or with a sheet for each station, and
    else names the file's station.
    """
    if needs_mp1rms:
        sheets = read_sheets(data, file, _is_header, "a column 'date' and a column 'mp1rms'")
    else:
        sheets = read_sheets(data, file, has_date, "a column 'date'")
        sheets = [sheet for sheet in sheets if _quantities(sheet)] or sheets
    return tables_in(sheets, file, station, needs_mp1rms)


def tables_in(
    sheets: list[Sheet], file: str, station: str | None, needs_mp1rms: bool
) -> list[Table]:
    """Return the tables of a file's sheets, as `read_tables` does once it has found those."""
    if len(sheets) > 1:
        tables = _tables_of_several(sheets, file, station, needs_mp1rms)
    else:
        guess = _code_in_name(Path(file).name.split(".")[0])
        tables = _tables(sheets[0], file, station, guess, needs_mp1rms)
    if not tables:
        raise InputError(file, f"no rows of station {station}" if station else "no rows")
    return tables


def _tables_of_several(
    sheets: list[Sheet], file: str, station: str | None, needs_mp1rms: bool
) -> list[Table]:
    """Each sheet has to be about other stations, since nothing says which of two would be right."""
    tables, titles = [], dict[str, str]()
    for sheet in sheets:
        # Only a title with a digit is taken for a code: sheets are often called Data or Copy.
        guess = _code_in_name(sheet.title) if re.search(r"\d", sheet.title) else ""
        if station and station.upper() == sheet.title.upper():
            guess = station
        for table in _tables(sheet, file, None, guess, needs_mp1rms):
            code = table.station.code
            if titles and (not code or "" in titles or code in titles):
                other = titles.get(code, next(iter(titles.values())))
                raise InputError(
                    file,
                    f"the sheets {other!r} and {sheet.title!r} may be about the same station; "
                    "put its rows on one sheet, hide the other, or name each sheet's station in "
                    "a first row '# station = P041'",
                )
            titles[code] = sheet.title
            tables.append(table)
    if station and "" in titles:  # the other sheets have no rows
        return [replace(tables[0], station=replace(tables[0].station, code=station.upper()))]
    _require_limits(len(tables), sum(table.dates.size for table in tables), file)
    warnings = tuple(dict.fromkeys(warning for table in tables for warning in table.warnings))
    label = station and _found(Labels(table.station for table in tables), station, file)
    return [
        replace(table, warnings=warnings)
        for table in tables
        if not station or table.station.code == label
    ]


def _found(labels: Labels, station: str, file: str) -> str | None:
    try:
        return labels.find(station)
    except NmriError as error:
        raise InputError(file, str(error)) from None


def _tables(
    sheet: Sheet, file: str, station: str | None, guess: str, needs_mp1rms: bool
) -> list[Table]:
    """`guess` is the code to take if nothing else names the station."""
    keys = [squeezed(heading) for heading in sheet.headings]
    date_columns = _date_columns(keys)
    sheet = _with_units(sheet, date_columns)
    station_column = next((keys.index(key) for key in STATION_HEADINGS if key in keys), None)
    has_names = station_column is not None and "longcode" in keys
    long_code_column = keys.index("longcode") if has_names else None
    quantities = _quantities(sheet)
    if not any(column.name == "mp1rms" or not needs_mp1rms for column, _, _ in quantities.values()):
        wanted = "mp1rms" if needs_mp1rms else "tmin"
        raise InputError(sheet.file, f"no column is called {wanted!r}", sheet.header_line)
    notes = _notes(sheet.preamble)
    used = {*date_columns, station_column, long_code_column, *quantities}
    unused = [name for index, name in enumerate(sheet.headings) if name and index not in used]
    provider = Provider.PBO_H2O if "rawmp1rms" in "".join(keys) else Provider.USER_TABLE
    warnings = []
    if unused and provider is Provider.USER_TABLE:
        warnings.append(f"{sheet.file}: columns not used: {', '.join(unused)}")
    simulated = notes.get("simulated", "").lower() in ("yes", "true")
    if station and (noted := notes.get("station")):
        if Labels([Station(noted.upper())]).find(station):
            station = max(station, noted, key=len)
        else:
            warnings.append(f"{sheet.file}: it says station {noted}; taking it as {station}")

    layout = Layout(date_columns, station_column, quantities, long_code_column)
    rows = read_rows(sheet, layout, station or notes.get("station") or guess)
    warnings += sheet.warnings()
    if rows and station and station_column is not None:
        label = _found(Labels(map(rows.station, rows.codes)), station, sheet.file)
        rows = rows.of_station(label) if label else None
        if rows and label and len(station) > 4:
            rows = replace(rows, long_codes={label: station.upper()})
    if rows is None:
        return []
    series = _daily(rows, sheet.file)
    is_single = len(series) == 1
    position = _position(notes, sheet.file) if is_single else None
    name = notes.get("name", "") if is_single else ""
    tables = [
        Table(
            file,
            replace(rows.station(code), name=name, position=position, simulated=simulated),
            Provider.SIMULATION if simulated else provider,
            *own,
            tuple(warnings),
            is_guessed=not (station or notes.get("station") or station_column is not None),
        )
        for code, own in series.items()
    ]
    for daily in (table.columns["mp1rms"] for table in tables if needs_mp1rms):
        if not np.isnan(daily).all() and (typical := np.nanmedian(daily)) > _MAX_TYPICAL_MP1RMS:
            cause = f"an MP1rms of {typical:g} m is implausible; state its unit: 'mp1rms (cm)'"
            raise InputError(sheet.file, cause)
    return tables


def _with_units(sheet: Sheet, date_columns: list[int]) -> Sheet:
    """Loggers put the units in a row of their own under the headings, some as a comment."""
    if len(sheet.remark) > 1:  # its last cells may be left out, as a row's may
        sheet = replace(
            sheet, remark=sheet.remark + [""] * len(sheet.headings[len(sheet.remark) :])
        )
    if _is_comment_of_units(sheet):
        return replace(sheet, headings=_headings_with(sheet.remark, sheet))
    cells = sheet.first_row()
    has_values = any(re.fullmatch(NUMBER, cell.replace(",", ".")) and cell != "1" for cell in cells)
    if not cells or has_values or any(_may_be_date(cells[index]) for index in date_columns):
        return sheet
    sheet = sheet.below_first_row()
    sheet = replace(sheet, headings=_headings_with(cells, sheet))
    below = sheet.first_row()
    return sheet.below_first_row() if below and set(below) <= _LOGGER_STATISTICS else sheet


def _may_be_date(cell: str) -> bool:
    return bool(re.search(r"\d\d", cell)) and "iso8601" not in squeezed(cell)


def _is_comment_of_units(sheet: Sheet) -> bool:
    """A row that was commented out has digits, and other remarks have no known units."""
    if len(sheet.remark) != len(sheet.headings) or re.search(r"\d\d", " ".join(sheet.remark)):
        return False
    try:
        for heading in _headings_with(sheet.remark, sheet):
            match_heading(heading)
    except ValueError:
        return False
    return True


def _headings_with(cells: list[str], sheet: Sheet) -> list[str]:
    """The headings with the units below them. One that states its own has to agree."""
    headings = []
    for heading, cell in zip(sheet.headings, cells, strict=True):
        unit = cell.replace("\n", " ").strip("()[] -")
        if unit and is_bare_heading(heading):
            heading = f"{heading} ({unit})"
        elif _contradicts(heading, unit):
            cause = f"{heading!r} has the unit {unit!r} below it"
            raise InputError(sheet.file, cause, sheet.header_line)
        headings.append(heading)
    return headings


def _contradicts(heading: str, unit: str) -> bool:
    try:
        stated = match_heading(heading)
    except ValueError:
        return False  # the heading's own unit is unknown, which is reported later
    return stated is not None and stated[0].units.get(squeezed(unit), stated[1:]) != stated[1:]


def _require_limits(stations: int, station_days: int, file: str) -> None:
    if stations > MAX_STATIONS:
        raise InputError(file, f"more than the limit of {MAX_STATIONS:,} stations")
    if station_days > MAX_TABLE_STATION_DAYS:
        raise InputError(
            file,
            f"it spans more than the limit of {MAX_TABLE_STATION_DAYS:,} station-days; split it",
        )


def _is_header(headings: list[str]) -> bool:
    return has_date(headings) and any(re.match("(raw)?mp1", squeezed(name)) for name in headings)


def has_date(headings: list[str]) -> bool:
    return bool(date_headings(headings))


def date_headings(headings: list[str]) -> list[str]:
    """Return the heading of the date, or those of its parts."""
    return [headings[place] for place in _date_columns(list(map(squeezed, headings)))]


def _date_columns(keys: list[str]) -> list[int]:
    """The column of the date; or of year and day of year; or of year, month and day."""
    if "date" not in keys and "year" in keys:
        if {"month", "day"} <= set(keys):
            return [keys.index(key) for key in ("year", "month", "day")]
        for key in ("doy", "dayofyear", "yday"):
            if key in keys:
                return [keys.index("year"), keys.index(key)]
    return next(([keys.index(key)] for key in _DATE_HEADINGS if key in keys), [])


def _quantities(sheet: Sheet) -> dict[int, Quantity]:
    found: dict[int, Quantity] = {}
    for index, heading in enumerate(sheet.headings):
        try:
            match = match_heading(heading)
        except ValueError as error:
            raise InputError(sheet.file, str(error), sheet.header_line) from None
        if match is None:
            continue
        for other in (i for i, (column, _, _) in found.items() if column is match[0]):
            cause = f"{sheet.headings[other]!r} and {heading!r} are both {match[0].name}"
            raise InputError(sheet.file, cause, sheet.header_line)
        found[index] = match
    return found


def _daily(rows: Rows, file: str) -> dict[str, _Series]:
    """Each station's values on every day from its first to its last.

    The stations' days lie end to end in one array, in which each row has its slot.
    """
    first = np.full(len(rows.codes), rows.days.max())
    last = np.full(len(rows.codes), rows.days.min())
    np.minimum.at(first, rows.stations, rows.days)
    np.maximum.at(last, rows.stations, rows.days)
    edges = np.concatenate([[0], np.cumsum(last - first + 1, dtype=np.int64)])
    _require_limits(len(rows.codes), edges[-1], file)
    slots = (edges[:-1] - first)[rows.stations] + rows.days

    columns = {}
    for name in list(rows.values):
        values = rows.values.pop(name)  # so that a large table is not held twice
        known = ~np.isnan(values)
        columns[name] = np.full(edges[-1], np.nan, np.float32)
        columns[name][slots[known]] = values[known]
        if (disputed := known & (columns[name][slots] != values)).any():
            raise _conflict(rows, values, known & (slots == slots[np.argmax(disputed)]), file)
    calendar = np.arange(first.min(), last.max() + 1).astype("datetime64[D]")
    return {
        code: (
            calendar[first[index] - first.min() : last[index] + 1 - first.min()],
            {name: column[edges[index] : edges[index + 1]] for name, column in columns.items()},
        )
        for index, code in enumerate(rows.codes)
    }


def _conflict(rows: Rows, values: Array, of_one_day: Bools, file: str) -> InputError:
    """A repeated day may fill in what its first row lacks, but not contradict it."""
    earlier = np.argmax(of_one_day)
    later = np.argmax(of_one_day & (values != values[earlier]))
    day = np.datetime64(int(rows.days[earlier]), "D")
    cause = f"{day} has other values on line {rows.lines[earlier]}"
    return InputError(file, cause, int(rows.lines[later]))


def _notes(preamble: list[str]) -> dict[str, str]:
    """`# key = value` lines above the header, and PBO H2O's lines for station and place."""
    notes = {}
    for line, after in zip(preamble, [*preamble[1:], ""], strict=False):
        text, after = line[:300].strip('#%,;" \t'), after[:300]
        if note := re.fullmatch(r"(\w+) *[=:] *(.*)", text):
            notes[note[1].lower()] = note[2].strip()
        elif place := re.search(r"(\S+) +(\S+) +(\S+) +\(Lat Lon Ht", after):
            notes.update(zip(("latitude", "longitude", "height"), place.groups(), strict=True))
            notes["station"] = text
    return notes


def _code_in_name(name: str) -> str:
    """The word of the name that looks like a code: `p041` in `site_p041_2012.csv`."""
    words = re.findall(r"[A-Za-z0-9]+", name)
    codes = [word for word in words if is_station_code(word) and not word[:4].isdigit()]
    codes = [code for code in codes if not code.isalpha()] or codes
    return codes[0] if len(codes) == 1 else ""


def _position(notes: dict[str, str], file: str) -> Position | None:
    if "latitude" not in notes or "longitude" not in notes:
        return None
    try:
        latitude, longitude, height = (
            float(notes.get(name, "nan").replace(",", ".")) for name in Position._fields
        )
        if not (abs(latitude) <= 90 and -180 <= longitude <= 360):
            raise ValueError
    except ValueError:
        cause = f"latitude {notes['latitude']} and longitude {notes['longitude']} are no place"
        raise InputError(file, cause) from None
    return Position(latitude, signed_longitude(longitude), height)
