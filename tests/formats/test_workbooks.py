"""Tables, station lists and edits in Excel workbooks."""

import io
import random
import zipfile
from datetime import date, datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import MAC_EPOCH
from support.data import case

from nmri.errors import InputError
from nmri.formats.clock_tables import read_clock_table
from nmri.formats.equipment import read_equipment
from nmri.formats.station_list import read_station_list
from nmri.formats.tables import read_tables

SHEET = "xl/worksheets/sheet1.xml"
DAY = date(2012, 3, 30)


def workbook(change=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    if change:
        change(book)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def zipped(parts):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def edited(data, old, new, part=SHEET):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts[part] = parts[part].replace(b" />", b"/>").replace(b"<v></v>", b"<v/>")
    assert old in parts[part]
    return zipped(parts | {part: parts[part].replace(old, new)})


def series(value):
    return [["date", "mp1rms"], [DAY, value]]


def first_values(data, station=None):
    tables = read_tables(data, "book.xlsx", station)
    return {table.station.code: table.columns["mp1rms"][0] for table in tables}


@pytest.mark.parametrize("change", [None, lambda book: setattr(book, "epoch", MAC_EPOCH)])
def test_a_table_below_titles_on_the_second_sheet(change):
    rows = [
        ["Meadow, north"],
        ["# station = P041"],
        [],
        [None, "Date", "MP1rms", "precip\n(in)", "note"],
        [None, None, "cm"],
        [None, DAY, 27.1, 0, 'mown,\n"twice"'],
        [None, datetime.fromisoformat("2012-03-31 23:59"), "26,9", "#N/A"],
        [None, "2012-04-01", 27, 0.5],
    ]
    (table,) = read_tables(workbook(change, About=[["Read me"]], Data=rows), "book.xlsx")
    assert (table.station.code, table.dates[0], table.dates.size) == ("P041", DAY, 3)
    np.testing.assert_allclose(table.columns["mp1rms"], [0.271, 0.269, 0.27], rtol=1e-6)
    np.testing.assert_allclose(table.columns["precipitation"], [0, np.nan, 12.7], rtol=1e-6)


def test_an_error_names_sheet_and_row():
    rows = [["a\ntitle"], [], *series(0.3), [date(2012, 4, 1), "#DIV/0!"]]
    with pytest.raises(InputError, match=r"book\.xlsx, sheet 'Data', line 5: '#DIV/0!' under"):
        first_values(workbook(Data=rows))


@pytest.mark.parametrize("heading", ["snow_cover", "snow_cover (%)"])
def test_a_cell_shown_in_percent(heading):
    data = workbook(
        lambda book: setattr(book["Data"]["C2"], "number_format", "0%"),
        Data=[["date", "mp1rms", heading], [DAY, 0.3, 0.5]],
    )
    assert read_tables(data, "book.xlsx")[0].columns["snow_cover"].tolist() == [0.5]


def test_a_formula_gives_its_saved_value():
    data = workbook(Data=series("=0.1*3"))
    assert first_values(edited(data, b"<v/>", b"<v>0.3</v>")) == {"BOOK": pytest.approx(0.3)}
    assert np.isnan(first_values(edited(data, b'r="B2"', b'r="B2" t="str"'))["BOOK"])


@pytest.mark.parametrize("saved", [b"<v/>", b"<v>0</v>"])
def test_a_formula_that_was_never_calculated_is_refused(saved):
    with pytest.raises(InputError, match="line 2: '=formula without a saved value' under"):
        first_values(edited(workbook(Data=series("=0.1*3")), b"<v/>", saved))


def test_rows_beyond_the_stated_size_are_read():
    data = edited(workbook(Data=series(0.25)), b'ref="A1:B2"', b'ref="A1"')
    assert first_values(data) == {"BOOK": 0.25}


def test_a_sheet_for_each_station():
    data = workbook(P041=series(0.25), P042=series(0.5))
    assert first_values(data) == {"P041": 0.25, "P042": 0.5}
    assert first_values(data, "p042") == {"P042": 0.5}


def test_of_two_sheets_for_one_station_one_has_to_be_hidden():
    sheets = {"Data": series(0.25), "Copy": series(0.5)}
    with pytest.raises(InputError, match="sheets 'Data' and 'Copy' may be about the same station"):
        first_values(workbook(**sheets), "P041")
    data = workbook(lambda book: setattr(book["Copy"], "sheet_state", "hidden"), **sheets)
    assert first_values(data, "P041") == {"P041": 0.25}


def test_each_reader_finds_its_own_sheet():
    data = workbook(
        Edits=[["station", "action", "date"], ["P041", "add", DAY]],
        Sites=[["station", "lat", "lon"], ["P041", 39.95, -105.2]],
        Biases=[["time_s", "satellite", "bias_ns"], ["s", None, "ns"], [30, "G01", -1.5]],
    )
    assert read_station_list(data, "book.xlsx")[0].position[:2] == pytest.approx((39.95, -105.2))
    assert read_equipment(data, "book.xlsx")[0].edits[0].first == DAY
    biases = read_clock_table(data, "book.xlsx", ["time_s", "bias_ns"], ["satellite"])
    assert biases.to_numpy().tolist() == [[30, -1.5, "G01"]]


def test_a_list_of_bare_codes():
    stations = read_station_list(workbook(Sites=[["p041"], ["P042"]]), "book.xlsx")
    assert [station.code for station in stations] == ["P041", "P042"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(512), r"old Excel workbook \(.xls\)"),
        (lambda: zipped({"META-INF/manifest.xml": "", "content.xml": ""}), r"\(.ods\); save it"),
        (lambda: zipped({"xl/workbook.xml": bytes(50 << 20)}), "expands to more than the limit"),
        (lambda: edited(workbook(A=series(1)), b'<row r="2"', b'<row r="2000000000"'), "limits"),
        (lambda: edited(workbook(A=series(1)), b"</sheetData>", b""), "workbook is damaged"),
    ],
)
def test_what_cannot_be_read_is_named(make, message):
    with pytest.raises(InputError, match=message):
        first_values(make())


def test_damage_gives_the_value_or_a_refusal():
    data, chance, refused = workbook(Data=series(0.25)), random.Random(0), 0
    for _ in range(100):
        at = chance.randrange(len(data))
        try:
            assert first_values(data[:at] + b"\xff" + data[at + 1 :]) == {"BOOK": 0.25}
        except InputError:
            refused += 1
    assert refused > 50


@pytest.mark.real_data
def test_the_shared_workbook(cli):
    assert cli("index", case("10-packing/p041.xlsx"), "--out", "o.csv").status == 0
    assert pd.read_csv("o.csv")[["date", "mp1rms"]].to_numpy().tolist() == [["2012-01-01", 0.3]]
