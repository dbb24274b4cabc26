"""Which of two results for a station-day is kept."""

import pytest

from nmri.core.records import FILE_BITS, Origin, Reason, Status
from nmri.store.archive.precedence import Ranking, wins

FILES, OTHER_FILES, SETTINGS, OTHER_SETTINGS = 5, 6, 1 << FILE_BITS, 2 << FILE_BITS


def result(status, origin=Origin.RINEX, reason=Reason.NONE, inputs=SETTINGS | FILES, source="cors"):
    return {
        "status": status,
        "origin": origin,
        "reason": reason,
        "inputs": inputs,
        "source": source,
    }


VALUE = result(Status.DONE)


@pytest.mark.parametrize("status", [Status.ABSENT, Status.FAILED, Status.REJECTED])
def test_a_value_survives_whatever_becomes_of_other_files(status):
    lesser = result(status, inputs=SETTINGS | OTHER_FILES)
    assert not wins(lesser, VALUE) and wins(VALUE, lesser, knew_old=False)


@pytest.mark.parametrize("origin", [Origin.TABLE, Origin.TEQC_REPORT])
def test_rinex_beats_a_poorer_origin(origin):
    poorer = result(Status.DONE, origin)
    assert wins(VALUE, poorer, knew_old=False) and not wins(poorer, VALUE)


def test_an_equal_is_replaced_only_by_a_run_that_knew_of_it():
    assert wins(VALUE, VALUE) and not wins(VALUE, VALUE, knew_old=False)


def test_new_settings_may_reject_the_same_files_but_poorer_orbits_may_not():
    def rejected(reason):
        return result(Status.REJECTED, reason=reason, inputs=OTHER_SETTINGS | FILES)

    assert wins(rejected(Reason.TOO_SHORT), VALUE)
    assert not wins(rejected(Reason.INCOMPLETE_ORBITS), VALUE)


def test_the_users_order_of_sources_beats_the_origin():
    report = result(Status.DONE, Origin.TEQC_REPORT)
    assert wins(report, VALUE, ranking=Ranking("reports", later=("cors",)))
    assert not wins(report, VALUE, ranking=Ranking("reports", earlier=("cors",)))


def test_only_its_own_source_can_turn_a_read_error_into_an_absence():
    unread = result(Status.FAILED, Origin.NONE, Reason.READ_ERROR, 0)
    absent = result(Status.ABSENT, Origin.NONE, Reason.NO_FILE, 0)
    assert wins(absent, unread, ranking=Ranking("cors"))
    assert not wins(absent, unread, ranking=Ranking("other"))
