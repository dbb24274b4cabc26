"""Quoted line breaks, rows of units and extra columns, in tables, station lists and edits."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from support.data import case

from nmri.errors import InputError
from nmri.formats import sheets, splitting, tables
from nmri.formats.equipment import read_equipment
from nmri.formats.station_list import read_station_list
from nmri.formats.tables import read_tables
from nmri.pipeline import tables as importing
from nmri.pipeline.tables import read_table_updates
from nmri.store.archive.commits import Archive
from nmri.store.files import open_files
from nmri.store.runs import Run
from nmri.store.schema import day_index

NOTES = "date,mp1rms,note\n2012-01-01,0.1,{}\n2012-01-02,0.2,{}\n2012-01-03,0.3,{}\n"


@pytest.fixture(params=[1, 40, 1 << 20])
def any_block_size(request, monkeypatch):
    """A row may begin in one block and end in a later one."""
    monkeypatch.setattr(splitting, "_BLOCK_BYTES", request.param)


def column(text, name="mp1rms"):
    (table,) = read_tables(text.encode(), "t.csv")
    return table.columns[name].tolist()


@pytest.mark.usefixtures("any_block_size")
@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    "notes",
    [
        ('"mown\nand raked"', "x", "x"),
        ('"a, b\r\n\r\n# c, ""d"", e\n"', '"\n"', '"last\nline"'),
        ("x", '"', '"'),  # ditto marks
        ('"open', "x", '12"'),
        ('"open', '"closed"', '"open'),
    ],
)
def test_quotation_marks_in_notes_cost_no_row(notes, separator):
    text = NOTES.replace(",", separator).format(*notes)
    assert column(text) == pytest.approx([0.1, 0.2, 0.3])


@pytest.mark.usefixtures("any_block_size")
@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2012-01-04,x", "line 9: 'x' under 'mp1rms'"),
        ('2012-01-04,x,"a\nb"', "line 9: 'x' under 'mp1rms'"),
        ("2012-01-04,0,4,note", "line 9: 4 cells under 3 headings"),
        ("2012-01-02,0.5", "line 9: 2012-01-02 has other values on line 5"),
        ("soon,0.5\n2012-01-05,x", "line 9: cannot be sure of the date"),
    ],
)
def test_errors_below_line_breaks_name_their_own_line(row, message):
    with pytest.raises(InputError, match=message):
        column(NOTES.format('"a\nb\nc"', '"d\ne"', '\n# he said,"') + row)


@pytest.mark.usefixtures("any_block_size")
def test_a_late_date_settles_the_order_and_only_the_last_row_may_hold_totals():
    rows = "".join(f"{day:02}/02/2012,0.{day + 10}\n" for day in range(1, 14))
    (table,) = read_tables(f"date,mp1rms\n{rows}Total,2.2\n\n".encode(), "t.csv")
    assert (str(table.dates[0]), table.dates.size) == ("2012-02-01", 13)
    with pytest.raises(InputError, match="line 15: cannot be sure"):
        column(f"date,mp1rms\n{rows}Total,2.2\n14/02/2012,0.3")


@pytest.mark.parametrize(
    "header",
    [
        'date,mp1rms,"precip\n(in)"',
        "date,mp1rms,precip\n,m,in",
        "date,mp1rms,precip\n# yyyy-mm-dd,m,in",
        'date,mp1rms,precip (in)\n"local\ntime",m,inches',
    ],
)
def test_units_below_a_heading_count(header):
    assert column(f"{header}\n2012-01-01,0.3,2", "precipitation") == pytest.approx([50.8])


def test_two_units_for_one_column_are_refused():
    with pytest.raises(InputError, match=r"line 2: 'precip \(mm\)' has the unit 'in' below it"):
        column("date,mp1rms,precip (mm)\n,m,in\n2012-01-01,0.3,2")


def test_a_number_too_large_for_the_store_is_refused():
    with pytest.raises(InputError, match="line 3: 1e99 under 'mp1rms' is impossible"):
        column("date,mp1rms\n2012-01-01,0.3\n2012-01-02,1e99\n2012-01-03,0.3")


@pytest.mark.parametrize("units", [",°N,°W,ft,", "text,deg,degrees west,[feet],-", "#,,W,ft,"])
def test_a_list_with_units_and_a_line_break(units):
    text = f'station,lat,lon,height,cover\n{units}\nP041,40,105,1000,"grass,\nmown"\n'
    (station,) = read_station_list(text.encode(), "list")
    assert station.position == pytest.approx((40, -105, 304.8))
    assert station.attributes == (("cover", "grass,\nmown"),)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (",rad,rad\nP041,0.7,-1.8", "line 2: unknown unit 'rad' under 'lat'"),
        ("P041,north,west\nP042,40,-105", "line 2: north, west is no latitude"),
    ],
)
def test_a_list_with_other_words_for_coordinates_is_refused(rows, message):
    with pytest.raises(InputError, match=message):
        read_station_list(f"station,lat,lon\n{rows}".encode(), "list")


def test_edits_with_units_a_line_break_and_an_extra_column():
    text = 'station,action,date,by,note\n,,yyyy-mm-dd,,\nP041,add,2011-01-19,Ann,"new\ncable"\n'
    (record,) = read_equipment(text.encode(), "e.csv")
    assert [(edit.first, edit.note) for edit in record.edits] == [(date(2011, 1, 19), "new\ncable")]
    assert record.warnings == ("e.csv: columns not used: by",)
    with pytest.raises(InputError, match="line 5: unknown action 'ad'"):
        read_equipment(f"{text}P041,ad,2012-01-01".encode(), "e.csv")


@pytest.mark.parametrize(("heading", "meant"), [("End date", "end"), ("Site", "station")])
def test_an_extra_column_that_would_change_an_edit_is_refused(heading, meant):
    with pytest.raises(InputError, match=f"line 1: unknown column .* call it '{meant}'"):
        read_equipment(f"action,date,{heading}\nexclude,2011-01-19,".encode(), "e.csv")


@pytest.mark.real_data
def test_the_shared_edit_with_a_line_break(cli):
    table, edits = case("12-quoted-newline/p041.csv"), case("12-quoted-newline/edits.csv")
    ended = cli("index", table, "--equipment", edits, "--out", "o.csv", "--segments", "s.csv")
    assert ended.status == 0, ended.err
    segment = pd.read_csv("s.csv").set_index("start").loc["2011-01-19"]
    assert segment.note.split() == ["new", "cable", "and", "connector"]


@pytest.mark.parametrize(
    ("module", "limit", "message"),
    [
        (sheets, "MAX_TABLE_LINES", "limit of 2 lines"),
        (sheets, "MAX_TABLE_BYTES", "more than the limit"),
        (splitting, "MAX_ROW_BYTES", "line 4: its .* more than the limit"),
        (tables, "MAX_TABLE_STATION_DAYS", "limit of 2 station-days"),
    ],
)
def test_limits(module, limit, message, monkeypatch):
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(InputError, match=message):
        column(NOTES)


def test_a_table_committed_in_portions_is_whole(monkeypatch):
    monkeypatch.setattr(importing, "_PORTION_VALUES", 1)
    values = 0.1 + np.arange(600).reshape(300, 2) / 1000
    rows = [f"P{n:03},2012-01-0{d + 1},{values[n, d]}\n" for d in range(2) for n in range(300)]
    table = read_table_updates(f"station,date,mp1rms\n{''.join(rows)}".encode(), "t.csv", None)
    archive, run = Archive(open_files("store")), Run("", "", {})
    importing.commit_tables(archive, [table], {}, run)
    first = day_index(date(2012, 1, 1))
    stored = archive.read("mp1rms", ["mp1rms", "source"], range(300), range(first, first + 2))
    np.testing.assert_allclose(stored["mp1rms"], values, rtol=1e-6)
    assert (stored["source"] == "t.csv").all()
    assert (archive.state().commit, run.counts["imported"]) == (3, 600)
