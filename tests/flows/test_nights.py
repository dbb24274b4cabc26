"""The short form of `benchmarks/year.py`."""

from datetime import date

import pytest
from support.nights import BAD, HARMLESS, Nights

import nmri

SCHEDULE = [
    {"bad file", "run twice"},
    {"403", "run twice"},
    {"outage"},
    {"late file", "late weather"},
    {"killed"},
    {"weather outage"},
    {"swap"},
    {"404"},
    {"missed"},
    *[{"narrowed"}] * 4,  # for longer than a night looks back
    set(),
]


@pytest.mark.usefixtures("services")
def test_bad_nights_and_no_others_are_reported_and_nothing_is_lost(outside, monkeypatch):
    assert set().union(*SCHEDULE) == BAD | HARMLESS
    monkeypatch.setenv("NMRI_DOWNLOAD__SETTLE_DAYS", "2")
    monkeypatch.setenv("NMRI_INDEX__MIN_SPAN_DAYS", "30")
    monkeypatch.setenv("NMRI_INDEX__MIN_DAYS", "10")
    nights = Nights(outside, monkeypatch, date(2021, 6, 1), first_night=date(2021, 6, 25))
    assert nights.backfill("store") == 0
    assert [n for n in map(nights.next, SCHEDULE) if not n.is_told_truly] == []
    assert nights.differences_from_one_backfill() == []

    days = nmri.open("store", "mp1rms")
    assert (
        int(days.mp1rms.count()) == 3 * 37 - 1 and days.mask_deg.max() == days.mask_deg.min() == 15
    )
    assert nmri.open("store").nmri.count() > 0
