"""Daily reflector heights that a user hands to a command, in a table or in gnssrefl's file."""

import re
from dataclasses import replace

import numpy as np

from nmri.core.records import Provider, Station
from nmri.errors import InputError
from nmri.formats.columns import match_heading, squeezed
from nmri.formats.sheets import Sheet, find_sheets, read_pages
from nmri.formats.snr import holds_daily_heights, read_daily_heights, station_of_heights
from nmri.formats.tables import Table, has_date, tables_in

_HEIGHT = "imported_height"
# In other tables a bare RH is the relative humidity, but this one is given for its heights.
_BARE_RH = re.compile("rh", re.IGNORECASE)
_GNSSREFLS_HEADER = re.compile(
    rb'^[ "]*%[\s,;]*year[\s,;]+doy[\s,;]+rh\b', re.IGNORECASE | re.MULTILINE
)


def read_height_table(data: bytes, file: str, station: str | None = None) -> Table | None:
    """Return a file's daily heights as the column `imported_height`, or None if it is no table.

    `station` picks one from a table of several stations, and else names the table's station.
    """
    pages = [page for page in read_pages(data, file) if not _GNSSREFLS_HEADER.search(page.text)]
    sheets = find_sheets(pages, has_date)
    if own := [sheet for sheet in map(_with_height_named, sheets) if _has_heights(sheet)]:
        tables = tables_in(own, file, station, needs_mp1rms=False)
        if len(tables) > 1:
            cause = f"it has {len(tables):,} stations; choose one, such as --station "
            raise InputError(file, cause + tables[0].station.code)
        if np.isnan(tables[0].columns[_HEIGHT]).all():
            raise InputError(file, "no row has a reflector height")
        return tables[0]
    for sheet in sheets:
        if not _is_like_gnssrefls(sheet):
            cause = "no column is called 'reflector_height' or 'rh'"
            raise InputError(sheet.file, cause, sheet.header_line)
    if not holds_daily_heights(data, file):
        return None
    dates, heights, warnings = read_daily_heights(data, file)
    every_day = np.arange(dates[0], dates[-1] + 1)
    column = np.full(every_day.size, np.nan)
    column[np.searchsorted(every_day, dates)] = heights
    site, columns = Station(station_of_heights(file)), {_HEIGHT: column}
    return Table(file, site, Provider.USER_TABLE, every_day, columns, tuple(warnings), False)


def _is_like_gnssrefls(sheet: Sheet) -> bool:
    """Whether this may be an SNR file, or daily heights whose third column has any other name."""
    keys = [squeezed(heading) for heading in sheet.headings]
    if keys[0].startswith(("sat", "prn")):
        return True
    return keys[:2] == ["year", "doy"] and len(keys) > 2 and not _name_of(sheet.headings[2])


def _with_height_named(sheet: Sheet) -> Sheet:
    if _has_heights(sheet):
        return sheet
    named = ["reflector_height" if _BARE_RH.fullmatch(h.strip()) else h for h in sheet.headings]
    return replace(sheet, headings=named)


def _has_heights(sheet: Sheet) -> bool:
    return _HEIGHT in map(_name_of, sheet.headings)


def _name_of(heading: str) -> str:
    try:
        match = match_heading(heading)
    except ValueError:  # an unknown unit, which the table's reader will name
        return _name_of(re.split(r"[(\[]", heading)[0])
    return match[0].name if match else ""
