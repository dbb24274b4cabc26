"""Equipment logs with empty fields, placeholders and unreadable dates."""

from dataclasses import replace
from datetime import date
from pathlib import Path

import pytest
from support.data import shared

from nmri.formats.equipment import read_equipment
from nmri.pipeline.prepare.equipment import commit_equipment
from nmri.pipeline.prepare.site_logs import fetch_site_logs
from nmri.pipeline.prepare.stations import asked_stations, choose_stations
from nmri.settings import Work
from nmri.store.archive import equipment
from nmri.store.archive.commits import Archive
from nmri.store.files import open_files
from nmri.store.runs import Run
from nmri.vegetation.changes import Cause, Change, Witness

FIELDS = {
    "3": {
        "Receiver Type": "TRIMBLE NETRS",
        "Satellite System": "GPS",
        "Serial Number": "4501",
        "Firmware Version": "1.3",
        "Elevation Cutoff Setting": "5 deg",
        "Additional Information": "Multipath mitigation on",
    },
    "4": {
        "Antenna Type": "TRM29659.00",
        "Antenna Radome Type": "SCIT",
        "Antenna Cable Type": "LMR400",
        "Antenna Cable Length": "30 m",
    },
}


def site_log(changed):
    """Three receivers and antennas, of 2011 to 2013. `changed` has other texts by section."""
    lines = ["1.   Site Identification", "     Four Character ID : P041"]
    for kind, usual in FIELDS.items():
        for number in (1, 2, 3):
            section = f"{kind}.{number}"
            fields = usual | {"Date Installed": f"201{number}-01-01"} | changed.get(section, {})
            first, *others = (f"{label} : {text}" for label, text in fields.items())
            lines += [f"{section}  {first}", *(f"     {line}" for line in others)]
    return "\n".join([*lines, "5.   Surveyed Local Ties\n"]).encode()


def record(changed):
    return read_equipment(site_log(changed), "p041.log")[0]


def changes(log):
    return [(str(change.day), change.cause) for change in log.changes]


@pytest.mark.parametrize("number", [1, 2, 3])
@pytest.mark.parametrize(
    ("kind", "label", "text"),
    [
        ("3", "Elevation Cutoff Setting", " deg"),
        ("3", "Elevation Cutoff Setting", "(deg)"),
        ("3", "Elevation Cutoff Setting", "5.0"),
        ("3", "Elevation Cutoff Setting", "(F4.1)"),
        ("3", "Satellite System", ""),
        ("3", "Serial Number", "not available"),
        ("3", "Firmware Version", "n.a."),
        ("4", "Antenna Cable Type", "TBD"),
        ("4", "Antenna Cable Length", "0 m"),
    ],
)
def test_a_field_that_says_nothing_new_is_no_change(kind, number, label, text):
    assert changes(record({f"{kind}.{number}": {label: text}})) == []


def test_a_radome_or_remark_left_out_is_no_change():
    blanks = {"3.2": {"Additional Information": ""}, "4.2": {"Antenna Radome Type": ""}}
    assert changes(record(blanks)) == []


def test_a_radome_newly_named_is_a_candidate_and_one_taken_off_is_certain():
    log = record({"4.1": {"Antenna Radome Type": ""}, "4.3": {"Antenna Radome Type": "NONE"}})
    assert [(c.day.year, c.always_divides) for c in log.changes] == [(2012, False), (2013, True)]


def test_a_change_of_mask_is_found_across_an_empty_one():
    mask = "Elevation Cutoff Setting"
    log = record({"3.2": {mask: " deg"}, "3.3": {mask: "0"}})
    assert changes(log) == [("2013-01-01", Cause.RECEIVER_SETTINGS)]


@pytest.mark.real_data
def test_noaas_log_of_ab02():
    (log,) = read_equipment(shared("services/noaa_ab02.log.txt").read_bytes(), "ab02")
    assert changes(log) == [("2010-09-18", Cause.FIRMWARE), ("2017-05-11", Cause.FIRMWARE)]


UNDATED = {
    "3.2": {"Date Installed": "2012-13-01", "Serial Number": "4502"},
    "3.3": {"Serial Number": "4502", "Firmware Version": "1.4"},
}
WARNING = "line 16: cannot read the date installed of section 3.2: '2012-13-01'"


def test_an_undated_change_does_not_move_to_the_next_date():
    log = record(UNDATED)
    assert changes(log) == [("2013-01-01", Cause.FIRMWARE)]
    assert len(log.warnings) == 1 and WARNING in log.warnings[0]


def test_the_date_removed_stands_in_for_an_unreadable_one():
    log = record(UNDATED | {"3.1": {"Date Removed": "2012-01-13"}})
    assert changes(log) == [("2012-01-13", Cause.RECEIVER), ("2013-01-01", Cause.FIRMWARE)]
    assert "taking 2012-01-13" in log.warnings[0]


def test_station_info_with_an_unreadable_date():
    text = (
        "*SITE  Session Start  Receiver Type\n"
        " P041  2004 001 00    A\n P041  2005 400 00    B\n P041  2006 001 00    B\n"
        " P041  2007 001 00    C\n"
    )
    (log,) = read_equipment(text.encode(), "station.info")
    assert changes(log) == [("2007-01-01", Cause.RECEIVER)]
    assert "station.info, line 3: cannot read the session start" in log.warnings[0]


def test_the_warning_reaches_the_user_of_index(cli):
    Path("p041.log").write_bytes(site_log(UNDATED))
    Path("p041.csv").write_text("date,mp1rms\n2012-01-01,0.3\n")
    ended = cli("index", "p041.csv", "--equipment", "p041.log", "--out", "o.csv")
    assert ended.status == 0 and WARNING in ended.err


def test_the_warning_reaches_the_record_of_a_run_but_not_the_store():
    Path("p041.log").write_bytes(site_log(UNDATED))
    archive, run = Archive(open_files("store")), Run("", "", {})
    commit_equipment(archive, ["p041.log"], run)
    assert WARNING in run.warnings[0] and not run.failures
    assert equipment.load(archive.files)[0][0].warnings == ()


def test_a_services_log_mends_the_stored_one_after_a_week_and_warns(outside, clients):
    archive, period = Archive(open_files("store")), (date(2012, 1, 1), date(2012, 1, 2))

    def fetch(log, today):
        outside.cors.files["station_log/p041.log.txt"] = log
        run, wishes = Run("", "", {}), asked_stations(Work(stations="P041"))
        station_list = choose_stations(wishes, archive, clients, ["cors"], period, run)
        fetch_site_logs(archive, clients, ["cors"], station_list, today, run)
        return changes(equipment.load(archive.files)[0][0]), " ".join(run.warnings)

    false, _ = fetch(site_log({"3.3": {"Satellite System": "GLO"}}), date(2020, 1, 1))
    assert fetch(site_log(UNDATED), date(2020, 1, 7))[0] == false
    mended, warnings = fetch(site_log(UNDATED), date(2020, 1, 8))
    assert mended == [("2013-01-01", Cause.FIRMWARE)] != false and WARNING in warnings


def test_a_false_last_change_is_mended_by_the_same_log_under_another_name():
    log, files = record({"3.3": {"Elevation Cutoff Setting": " deg"}}), open_files("store")
    false = Change(date(2013, 1, 1), Cause.RECEIVER_SETTINGS, Witness.SITE_LOG)
    equipment.save(files, [replace(log, file="elsewhere.log", changes=(false,))])
    equipment.save(files, [log])
    assert equipment.load(files)[0][0].changes == ()
