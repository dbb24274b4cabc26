"""Series, lists, logs and settings, simulated and real, as people and spreadsheets save them."""

import io
import re
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.data import published_p041
from support.needs import cache_by_input, has_real_data
from support.samples import sample
from support.stations import made_up

import nmri
from nmri.errors import InputError, NmriError
from nmri.formats.equipment import read_equipment
from nmri.formats.station_list import read_station_list
from nmri.settings import load_settings


def simulated_series():
    dates, _, mp1rms = made_up(years=2)
    days = pd.date_range("2008-01-01", periods=dates.size, name="date")
    columns = {
        "mp1rms": mp1rms.round(6),
        "precipitation": 12.7 * (days.day_of_year % 17 == 0),
        "snow_depth": 0.12 * (days.month == 1),
    }
    table = pd.DataFrame(columns, days)
    return table.mask(np.random.default_rng(0).random(table.shape) < 0.03)


@cache_by_input
def series():
    whole = published_p041() if has_real_data() else simulated_series()
    table = whole.loc["2008":"2009", ["mp1rms", "precipitation", "snow_depth"]]
    return table.assign(tmin=np.round(-12 * np.cos(table.index.day_of_year / 58), 2))  # simulated


def saved(table=None, **options):
    return (series() if table is None else table).to_csv(lineterminator="\n", **options)


def dated(form):
    return saved(date_format=form)


def in_other_units(headings):
    table = series() * [100, 1 / 25.4, 100, 1] + [0, 0, 0, 273.15]
    return saved(table.set_axis(headings, axis=1))


SAME = {
    "UTF-16 and tabs": lambda: saved(sep="\t").encode("utf-16"),
    "a code page and a title": lambda: ("Prärie Süd;;;\n\n" + saved(sep=";", decimal=",")).encode(
        "cp1252"
    ),
    "quoted decimal commas": lambda: saved(decimal=",", quoting=1),
    "blanks between": lambda: saved(sep=" ", na_rep="NaN"),
    "CR": lambda: saved().replace("\n", "\r"),
    "day first": lambda: dated("%d/%m/%Y"),
    "month first": lambda: dated("%m/%d/%Y 0:00"),
    "points": lambda: dated("%d.%m.%Y"),
    "words": lambda: dated("%A, %B %d, %Y"),
    "a month's name": lambda: dated("%d-%b-%Y").upper(),
    "digits": lambda: dated("%Y%m%d"),
    "a time": lambda: dated("%Y-%m-%dT12:00:00Z"),
    "an ordinal date": lambda: dated("%Y-%j"),
    "year and day of year": lambda: (
        dated("%Y %j").replace(" ", ",").replace("date", "YEAR,Day of year")
    ),
    "unsorted, repeated and empty rows": lambda: (
        saved(series().sample(frac=1, random_state=0)) + ",,,,\n\n" + saved()
    ),
    "fill values": lambda: saved(na_rep="-9999"),
    "a row of totals": lambda: saved() + "Total,190.2,800,3,0\n",
    "units in headings": lambda: in_other_units(
        ["MP1rms [cm]", "Precip (inches)", "snow_depth_cm", "Tmin (K)"]
    ),
    "a row of units": lambda: in_other_units(series().columns).replace(
        "\n", "\nyyyy-mm-dd,cm,in,[cm],K\n", 1
    ),
}
BAD = {
    "only ambiguous dates": (
        lambda: saved(series()["2008-02-01":"2008-02-12"], date_format="%d/%m/%Y"),
        "line 2: cannot be sure",
    ),
    "both orders": (
        lambda: dated("%d/%m/%Y").replace("20/05/2008", "05/20/2008"),
        "line 142: there is no date",
    ),
    "decimal years": (lambda: dated("%Y.%j"), "line 2: cannot be sure of the date '2008.001'"),
    "two-digit years": (lambda: dated("%d/%m/%y"), "line 2: cannot be sure"),
    "kelvin unstated": (
        lambda: saved(series().assign(tmin=series().tmin + 273.15)),
        r"line 2: .* under 'tmin' is impossible",
    ),
    "centimetres unstated": (
        lambda: saved(series().assign(mp1rms=series().mp1rms * 100)),
        "state its unit",
    ),
    "an unknown unit": (
        lambda: saved().replace("\n", "\n,m,cups,m,C\n", 1),
        "line 2: unknown unit 'cups'",
    ),
    "a word in the first row": (
        lambda: saved().replace("2008-01-01", "start"),
        "line 2: cannot be sure",
    ),
}


def write(name, content):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())


def index_of(cli, content):
    write("p041.csv", content)
    ended = cli("index", "p041.csv", "--out", "out.csv")
    assert ended.status == 0 and "not used" not in ended.err, ended.err
    return pd.read_csv("out.csv", index_col="date")[["mp1rms", "nmri", "flag"]]


@pytest.mark.parametrize("name", SAME)
@pytest.mark.usefixtures("both_inputs")
def test_ordinary_tables_give_the_same_index(cli, name):
    clean = index_of(cli, saved())
    assert clean.nmri.count() > (400 if has_real_data() else 350)
    pd.testing.assert_frame_equal(index_of(cli, SAME[name]()), clean, atol=1e-6)


@pytest.mark.parametrize("name", BAD)
@pytest.mark.usefixtures("both_inputs")
def test_ambiguous_tables_are_refused(cli, name):
    write("p041.csv", BAD[name][0]())
    ended = cli("index", "p041.csv", "--out", "out.csv")
    assert ended.status == 1 and re.match(f"error: p041.csv.*{BAD[name][1]}", ended.err)
    assert not Path("out.csv").exists()


@pytest.mark.usefixtures("services", "both_inputs")
def test_the_pipeline_takes_them_all(cli):
    makers = [*SAME.values(), *(make for make, _ in BAD.values())]
    for number, make in enumerate(makers):
        write(f"t{number:03}.csv", make())
    assert cli("import", *sorted(Path().glob("t*.csv")), "--store", "store").status == 3
    index = nmri.open("store").nmri.values
    assert len(index) == len(SAME)
    np.testing.assert_allclose(
        index, np.tile(index_of(cli, saved()).nmri, (len(SAME), 1)), atol=1e-6
    )


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t.assign(Long=t.Long % 360).to_csv(index=False),
        lambda t: (
            "Stationen\n"
            + t.assign(StnCode=t.StnCode.str.lower()).to_csv(index=False, sep=";", decimal=",")
        ),
        lambda t: (
            t.assign(Long=-t.Long, Elev=t.Elev / 0.3048)
            .rename(columns={"Long": "Longitude (°W)", "Elev": "elevation_ft"})
            .to_csv(index=False)
        ),
        lambda t: t.assign(Long=[f"{-x}° W" for x in t.Long], Lat=[f"{x}N" for x in t.Lat]).to_csv(
            index=False
        ),
        lambda t: pd.concat([t, t]).to_csv(index=False, sep="\t", na_rep="-9999") + "\t\t\n",
    ],
)
@pytest.mark.usefixtures("both_inputs")
def test_station_lists(change):
    table = pd.read_csv(io.BytesIO(sample("services/unavco_stations_2019.csv")))
    table = table[(table.Long < 0) & (table.Lat > 0) & (table.Elev.fillna(0) > -400)]
    stations = read_station_list(change(table).encode("cp1252", "replace"), "list")
    assert [station.code for station in stations] == table.StnCode.str.upper().tolist()
    np.testing.assert_allclose(
        [s.position for s in stations], table[["Lat", "Long", "Elev"]], atol=1e-9
    )


def test_a_list_with_minutes_and_seconds_is_refused():
    with pytest.raises(InputError, match="line 2: 39 56 58, -105 11 39 is no latitude"):
        read_station_list(b"station,lat,lon\nP041,39 56 58,-105 11 39", "list")


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: ("Von: Jürgen\n\n" + text.replace("\n", "  \n\n")).encode("cp1252", "replace"),
        lambda text: text.upper().encode(),
        lambda text: text.replace(" ", "\xa0").encode(),
        lambda text: re.sub(r"(\d{4})-(\d\d)-(\d\d)T(\d\d:\d\d)Z", r"\3.\2.\1 \4", text).encode(),
    ],
)
@pytest.mark.usefixtures("both_inputs")
def test_site_logs(change):
    def facts(data):
        (log,) = read_equipment(data, "log")
        return log.station, log.position, [(change.day, change.cause) for change in log.changes]

    data = sample("meta/smne_20190313.log")
    assert len(facts(data)[2]) > 3 and facts(change(data.decode("latin-1"))) == facts(data)


def test_settings_as_people_write_them():
    text = '# Grünland\r\nStart = "31.03.2012"\r\nend = 2013001\r\n'
    text += '[Measure]\r\nMask-Deg = 5\r\n[index]\r\nalgorithm = "V1"'
    for encoding in ("utf-16", "cp1252", "utf-8-sig"):
        write("nmri.toml", text.encode(encoding))
        settings = load_settings()
        assert (settings.start, settings.end) == (date(2012, 3, 31), date(2013, 1, 1))
        assert (settings.measure.mask_deg, settings.index.algorithm) == (5, "v1")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mask_deg = 5", "did you mean measure.mask_deg"),
        ("[index]\nstore = 'x'", "did you mean store"),
        ("[mesure]\nmask_deg = 5", "did you mean measure"),
        ("station = 'P041'", "did you mean stations"),
        ("[download.urls]\ncros = 'https://a.invalid'", "did you mean cors"),
        ("[measure]\nmask_deg = 7,5", r"nmri.toml: .*line 2"),
        ("store = “x”", "line 1.*straight quotes"),
        ("start = '01/02/2012'", "cannot be sure of the date"),
        ("store = 'a'\nSTORE = 'b'", "set twice"),
    ],
)
def test_bad_settings(text, message):
    write("nmri.toml", text)
    with pytest.raises(NmriError, match=message):
        load_settings()
