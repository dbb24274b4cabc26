"""Tables, lists and edits that could be read in two ways."""

import io
from datetime import date, datetime

import numpy as np
import openpyxl
import pytest

from nmri.errors import InputError
from nmri.formats.edits import read_edits
from nmri.formats.equipment import read_equipment
from nmri.formats.station_list import read_station_list
from nmri.formats.tables import read_tables


def table(content):
    (found,) = read_tables(content.encode() if isinstance(content, str) else content, "p041")
    return found


def workbook(*rows, state="visible"):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    sheet = book.create_sheet("Series")
    sheet.sheet_state = state
    for row in rows:
        sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def test_a_row_quoted_in_a_note_gives_no_value_but_a_warning():
    found = table('date,mp1rms,note\n2012-01-01,.3,"was\n2012-01-02,.9,once"\n2012-01-03,.4,\n')
    np.testing.assert_allclose(found.columns["mp1rms"], [0.3, np.nan, 0.4])
    assert "line 2: a quoted cell runs to line 3" in found.warnings[-1]


def test_ditto_marks_hide_no_rows():
    found = table('date,mp1rms,note\n2012-01-01,.3,"\n2012-01-02,.4,\n2012-01-03,.5,"\n')
    np.testing.assert_allclose(found.columns["mp1rms"], [0.3, 0.4, 0.5])


def test_a_word_of_four_letters_in_a_note_is_no_station():
    stations = read_station_list(b'station,note\nP041,"meadow\nmown, dry"\nP042,\n', "list")
    assert [station.code for station in stations] == ["P041", "P042"]
    assert stations[0].attributes == (("note", "meadow\nmown, dry"),)


def test_a_list_is_refused_if_stray_quotation_marks_may_hide_stations():
    with pytest.raises(InputError, match="line 2: a quoted cell runs to line 4"):
        read_station_list(b'station,note\nP041,"pole\nP042,\nP043,bolt of 5"\n', "list")


def test_the_note_of_an_edit_may_have_commas_on_its_second_line():
    text = b'station,action,date,note\nP041,add,2012-01-01,"cable\nalso, pole, dome, lid"\n'
    (record,) = read_equipment(text, "edits")
    assert [edit.note for edit in record.edits] == ["cable\nalso, pole, dome, lid"]
    assert not record.warnings


def test_an_edit_quoted_in_a_note_is_not_made():
    text = b'station,action,date,note\nP041,add,2012-01-01,"not\nP041,add,2013-01-01,x"\n'
    (record,) = read_equipment(text, "edits")
    assert [edit.first for edit in record.edits] == [date(2012, 1, 1)]
    assert "looks like a row" in record.warnings[0]


def test_cells_of_edits_under_no_heading_get_a_warning():
    (record,) = read_equipment(b"action,date,,\nexclude,2012-01-01,2012-01-03,\n", "edits")
    assert record.warnings == ("edits: columns not used: column 3",)


def test_edits_with_two_columns_of_dates_are_refused():
    with pytest.raises(InputError, match="line 1: two columns are called 'date'"):
        read_equipment(b"action,date,date\nexclude,2012-01-01,2012-01-03\n", "edits")


@pytest.mark.parametrize("units", ["ISO 8601,cm,K", "TS,cm,K\n,Avg,Min"])
def test_rows_of_units_as_loggers_write_them(units):
    found = table(f"timestamp,mp1rms,tmin\n{units}\n2012-01-01,30,278.15\n")
    assert found.columns["mp1rms"] == pytest.approx([0.3])
    assert found.columns["temperature_min"] == pytest.approx([5])


def test_commas_and_blanks_do_not_split_the_cells_of_a_workbook():
    listed = workbook(["Station list, by site"], ["station", "lat", "lon"], ["P041", 40, -105])
    (station,) = read_station_list(listed, "list")
    assert station.position[:2] == (40, -105)


def test_a_time_that_shows_as_midnight_is_of_the_day_that_it_shows():
    time = datetime.fromisoformat("2012-01-01 23:59:59.990")
    found = table(workbook(["date", "mp1rms"], [time, 0.3]))
    assert found.dates.tolist() == [date(2012, 1, 2)]


def test_the_refusal_of_a_hidden_table_speaks_of_visible_sheets():
    with pytest.raises(InputError, match="on its visible sheets, found no header"):
        table(workbook(["date", "mp1rms"], [date(2012, 1, 1), 0.3], state="hidden"))


def test_a_spreadsheet_in_xml_is_named():
    with pytest.raises(InputError, match="it is a spreadsheet in XML"):
        table('<?xml version="1.0"?>\n<?mso-application progid="Excel.Sheet"?>\n<Workbook/>')


def test_a_comment_of_units_may_leave_out_its_last_cells():
    (table,) = read_tables(b"date,mp1rms,snow_depth,note\n# ,m,cm\n2020-01-01,0.3,3,x", "p041.csv")
    assert table.columns["snow_depth"][0] == pytest.approx(0.03)


def test_a_row_of_forms_in_a_list_without_positions_is_no_station():
    stations = read_station_list(b"station,name\ncode,text\nP041,x", "list.csv")
    assert [station.code for station in stations] == ["P041"]


@pytest.mark.parametrize("heading", ["ends", "end date (incl.)", "GPS station"])
def test_a_column_of_edits_under_a_near_name_is_refused(heading):
    with pytest.raises(InputError, match="call it"):
        read_edits(f"action,date,{heading}\nexclude,2020-01-01,2020-02-01".encode(), "edits.csv")
