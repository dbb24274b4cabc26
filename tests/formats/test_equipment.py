"""Reading equipment histories, and merging them into one list of changes."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.data import text_of
from support.samples import sample_file
from support.stations import made_up

from nmri.errors import InputError
from nmri.formats.equipment import read_equipment
from nmri.vegetation.changes import Cause, Change, Witness, daily_changes, merge_changes

DATES = np.arange("2010-01-01", "2010-02-01", dtype="datetime64[D]")


def causes(record):
    return {str(change.day): change.cause for change in merge_changes(record.changes)}


def log(path, old=b"", new=b""):
    (record,) = read_equipment(text_of(path).replace(old, new, 1), path)
    return record


@pytest.mark.real_data
def test_site_logs():
    smne = log("meta/smne_20190313.log")
    assert smne.station == "SMNE" and smne.position[:2] == pytest.approx(
        (48.84444, 2.42502), abs=1e-5
    )
    assert (
        causes(smne)["2008-04-28"] & Cause.RECEIVER and causes(smne)["2008-04-28"] & Cause.ANTENNA
    )
    assert causes(smne)["2009-05-11"] == Cause.FIRMWARE
    assert causes(smne)["2010-09-30"] == Cause.FIRMWARE  # installed at noon the day before
    assert "2000-11-16" not in causes(smne)  # the first equipment is no change

    houz = log("meta/houz00glp_20250106.log")  # a nine-character ID
    assert houz.station == "HOUZ" and Cause.CABLE in causes(houz)["2016-04-29"]
    assert causes(log("meta/WTZR00DEU_20200602.log"))["2009-01-19"] == Cause.ANTENNA
    # A new radome, after an entry whose date is blank.
    assert causes(log("services/sitelog_brux_20200225.log"))["2008-10-02"] == Cause.ANTENNA


@pytest.mark.real_data
def test_multipath_suppression_in_a_site_log_is_a_candidate():
    old = (
        b"2010-09-29T12:00Z\n     Temperature Stabiliz.    : none\n     Additional Information   : "
    )
    changed = log("meta/smne_20190313.log", old, old + b"Multipath mitigation ON ")
    assert Cause.RECEIVER_SETTINGS in causes(changed)["2009-05-11"]


@pytest.mark.real_data
def test_station_info():
    records = {r.station: r for r in read_equipment(text_of("meta/station.info"), "station.info")}
    found = causes(records["P041"])
    assert len(records) > 400 and len(found) == 9
    assert (found["2006-12-14"], found["2009-11-20"]) == (Cause.RECEIVER, Cause.FIRMWARE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hello", "no IGS site log or GAMIT station.info"),
        ("action,date\nremove,2010-01-01", "line 2: unknown action 'remove'"),
        (
            "action,date,end\nexclude,2010-02-01,2010-01-01",
            "line 2: 2010-02-01 to 2010-01-01 is no",
        ),
        ("action,date,until\n", "line 1: unknown column 'until'"),
        ("*SITE  Session Start\n P041  2004 400 00", "line 2: cannot read the session start"),
        (
            "3.1  Receiver Type : NETRS\n  Date Installed : 2010-13-01",
            "no four- or nine-character ID",
        ),
    ],
)
def test_bad_files_are_explained(text, message):
    with pytest.raises(InputError, match=message):
        read_equipment(text.encode(), "f")


def test_daily_files_change_despite_spellings_blanks_and_blips():
    serials = np.array(
        ["0220", "220", "", "UNKNOWN", "220", "999", "220", *["220"] * 13, *["555"] * 11], object
    )
    (change,) = daily_changes(DATES, "antenna_serial", serials, np.ones(31, bool))
    assert (change.day, change.cause, change.always_divides) == (
        date(2010, 1, 21),
        Cause.ANTENNA,
        True,
    )

    serials[10:20] = ""  # days from a table: the swap may have been on any of them
    (change,) = daily_changes(DATES, "antenna_serial", serials, np.ones(31, bool))
    assert (change.earliest, change.always_divides) == (date(2010, 1, 11), False)


def test_a_mask_of_zero_is_a_mask_and_a_radome_newly_named_is_only_a_candidate():
    later, measured = np.arange(31) >= 20, np.ones(31, bool)
    (mask,) = daily_changes(DATES, "mask_deg", np.where(later, 0.0, 10.0), measured)
    antennas = np.where(later, "TRM29659.00 SCIT", "TRM29659.00").astype(object)
    (radome,) = daily_changes(DATES, "antenna", antennas, measured)
    assert (mask.cause, radome.cause, radome.always_divides) == (Cause.MASK, Cause.ANTENNA, False)


def test_one_event_in_three_sources_is_one_change():
    told = [
        # A header that was updated late.
        Change(date(2010, 6, 20), Cause.RECEIVER, Witness.DAILY_FILES, installed=("B",)),
        Change(date(2010, 6, 2), Cause.RECEIVER, Witness.STATION_INFO),
        Change(date(2010, 6, 1), Cause.RECEIVER, Witness.SITE_LOG, installed=("B",)),
        Change(date(2010, 6, 1), Cause.FIRMWARE, Witness.SITE_LOG),
        Change(date(2010, 6, 30), Cause.RECEIVER, Witness.DAILY_FILES, installed=("C",)),
    ]
    first, second = merge_changes(told)
    assert (first.day, first.cause, first.witness) == (
        date(2010, 6, 1),
        Cause.RECEIVER | Cause.FIRMWARE,
        7,
    )
    assert second == told[-1]


def test_the_command_applies_edits_and_keeps_their_text_from_spreadsheets(cli):
    dates, _, mp1rms = made_up()
    pd.DataFrame({"date": dates, "mp1rms": mp1rms}).to_csv("meadow.csv", index=False)
    Path("edits.csv").write_text(
        "action,date,end,note\nadd,2012-01-05,,=1+1\nexclude,2010-01-01,2010-01-09,"
    )
    outputs = "--out", "o.csv", "--segments", "s.csv", "--phenology", "p.csv"
    assert cli("index", "meadow.csv", "--equipment", "edits.csv", *outputs).status == 0
    assert pd.read_csv("s.csv").loc[1, ["start", "cause", "note"]].tolist() == [
        "2012-01-05",
        "operator",
        "'=1+1",
    ]
    assert (pd.read_csv("o.csv").flag == "excluded").sum() == 9
    assert pd.read_csv("p.csv").year.tolist() == [2010, 2011, 2012, 2013]


@pytest.mark.usefixtures("both_inputs")
def test_a_log_of_another_station_or_site_is_not_used(cli):
    table, smne = sample_file("products/p041_v1.csv"), sample_file("meta/smne_20190313.log")
    arguments = "index", table, "--out", "o.csv", "--equipment", smne
    assert "it is about SMNE, and the table about P041" in cli(*arguments).err
    ended = cli(*arguments, "--station", "SMNE")
    assert "km from this one" in ended.err and "receiver" not in ended.out
