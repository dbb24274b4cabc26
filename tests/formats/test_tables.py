import numpy as np
import pytest
from support.data import published_p041, shared

from nmri.core.records import Provider
from nmri.errors import InputError
from nmri.formats.tables import read_tables

CLEAN = "date,mp1rms,tmin,precip\n2012-03-30,0.271,-1.5,0\n2012-04-01,0.268,,12.7\n"
SAME = {
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "a title, a mark and CRLF": ("Wiese Süd\n\n" + CLEAN).replace("\n", "\r\n").encode("utf-8-sig"),
    "other units": b"Date,MP1rms (cm),Tmin [K],precip_in\n"
    b"30.03.2012,27.1,271.65,0\n1 Apr 2012,26.8,NA,0.5",
    "fill values": CLEAN.replace(",,", ",-9999,").encode() + b"2012-03-31,0,-999,\n",
    "year and day": b"year doy mp1 tmin rain\n2012 92 0.268 NaN 12.7\n2012 90 0.271 -1.5 0\n",
    "repeated rows": (CLEAN + "\n,,,\n" + CLEAN).encode(),
}


@pytest.mark.real_data
def test_pbo_h2o_file():
    (table,) = read_tables(shared("products/p041_v1.csv").read_bytes(), "renamed.csv")
    assert (table.station.code, table.provider) == ("P041", Provider.PBO_H2O)
    assert table.station.position == pytest.approx((39.949492, -105.194266, 1728.8))
    for name in ("mp1rms", "precipitation", "snow_depth", "ndvi"):
        np.testing.assert_allclose(table.columns[name], published_p041()[name], rtol=1e-6)
    assert np.nanmax(table.columns["snow_water_equivalent"]) == pytest.approx(120)  # 0.12 m


@pytest.mark.parametrize("variant", SAME)
def test_ordinary_variants_read_alike(variant):
    (table,) = read_tables(SAME[variant], "t.csv")
    assert [str(day) for day in table.dates] == ["2012-03-30", "2012-03-31", "2012-04-01"]
    expected = {
        "mp1rms": [0.271, np.nan, 0.268],
        "temperature_min": [-1.5, np.nan, np.nan],
        "precipitation": [0, np.nan, 12.7],
    }
    assert list(table.columns) == list(expected)
    np.testing.assert_allclose(list(table.columns.values()), list(expected.values()), rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "t.csv: the file is empty"),
        ("a,b\n1,2\n", "no header line with a column 'date' and a column 'mp1rms'"),
        ("date,mp1rms\n", "no rows"),
        (
            CLEAN.replace("2012-04-01", "01/04/2012"),
            "line 3: cannot be sure of the date '01/04/2012'",
        ),
        (CLEAN.replace("03-30", "02-30"), "line 2: there is no date '2012-02-30'"),
        (CLEAN.replace("0.268", "n.d."), "line 3: 'n.d.' under 'mp1rms' is not a number"),
        (CLEAN.replace("-1.5", "271.6"), "line 2: 271.6 under 'tmin' is impossible"),
        (CLEAN.replace("precip", "precip (cups)"), "line 1: unknown unit 'cups'"),
        (CLEAN.replace("0.271", "0,271"), "line 2: 5 cells under 4 headings"),
        (CLEAN + "2012-03-30,0.3,,\n", "line 4: 2012-03-30 has other values on line 2"),
        (CLEAN.replace("tmin", "rain"), "'rain' and 'precip' are both precipitation"),
        ("station,date,mp1rms\n../x,2012-01-01,0.3\n", "line 2: '../x' is no four-character"),
    ],
)
def test_errors_name_file_line_and_cause(text, message):
    with pytest.raises(InputError) as error:
        read_tables(text.encode(), "t.csv")
    assert message in str(error.value) and str(error.value).startswith("t.csv")


def test_the_station_comes_from_a_column_a_flag_a_note_or_the_name():
    def codes(text, file, station=None):
        return [table.station.code for table in read_tables(text.encode(), file, station)]

    two = "site,date,mp1rms\np041,2012-01-01,0.3\np042,2012-01-01,0.4\n"
    assert codes(two, "abcd.csv") == ["P041", "P042"]
    assert codes(two, "abcd.csv", "p042") == ["P042"]
    assert codes("# station = note\n" + CLEAN, "abcd.csv", "flag") == ["FLAG"]
    assert codes("# station = note\n" + CLEAN, "abcd.csv") == ["NOTE"]
    assert codes(CLEAN, "abcd_2012.csv") == ["ABCD"]
    assert codes(CLEAN, "meadow.csv") == [""]


def test_unknown_columns_are_reported():
    (table,) = read_tables(CLEAN.replace("precip", "niederschlag").encode(), "t.csv")
    assert table.warnings == ("t.csv: columns not used: niederschlag",)
