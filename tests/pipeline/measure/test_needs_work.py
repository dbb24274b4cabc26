"""Whether a station-day needs work."""

import numpy as np
import pytest

from nmri.core.records import Origin, Reason, Status
from nmri.pipeline.measure.needs import Offer, digest, needs_work
from nmri.pipeline.prepare.dates import Redo
from nmri.settings import Measuring
from nmri.store.archive.precedence import Ranking

SAME, CHANGED = digest("files", Measuring()), digest("files", Measuring(mask_deg=5))
FAILED = {"status": Status.FAILED, "reason": Reason.BAD_FILE}
both_kinds = pytest.mark.parametrize("origin", [None, Origin.RINEX], ids=["folder", "service"])


def needs(origin, stored=(), inputs=SAME, redo=Redo.NOTHING, ranking=None, **more):
    """Of one day. Unless `stored` says otherwise, the archive has its value from this source."""
    cells = {"status": Status.DONE, "reason": Reason.NONE, "origin": Origin.RINEX, "hours": 24}
    cells |= {"source": "own", "awaited_satellites": 0, "inputs": SAME, "inputs_outranked": 0}
    cells["systems_tried"] = 0
    arrays = {name: np.array([value]) for name, value in (cells | dict(stored)).items()}
    offer = Offer(ranking or Ranking("own"), inputs, inputs, origin, **more)
    return needs_work(arrays, offer, Measuring(), redo)


@both_kinds
def test_a_value_is_measured_again_only_with_other_inputs_or_on_request(origin):
    assert not needs(origin).now and not needs(origin, redo=Redo.FAILED).now
    assert needs(origin, inputs=CHANGED).now and needs(origin, redo=Redo.ALL).now


@both_kinds
def test_a_bad_file_waits_to_be_retried(origin):
    assert not needs(origin, FAILED).now and needs(origin, FAILED, redo=Redo.FAILED).now


@both_kinds
def test_a_read_error_is_tried_again_unasked(origin):
    assert needs(origin, FAILED | {"reason": Reason.READ_ERROR, "inputs": 0}).now


@both_kinds
def test_the_value_of_an_earlier_source_is_left_alone(origin):
    ranking, stored = Ranking("own", earlier=("first",)), {"source": "first", "inputs": CHANGED}
    assert not needs(origin, stored, redo=Redo.ALL, ranking=ranking, is_unsettled=True).now


@both_kinds
def test_a_day_that_lacks_some_orbits_waits_for_them(origin):
    lacking = {"status": Status.REJECTED, "reason": Reason.INCOMPLETE_ORBITS}
    found = needs(origin, lacking | {"awaited_satellites": 1})
    assert found.once_orbits_come and not found.now


def test_a_folders_day_without_enough_orbits_is_retried_on_request():
    lacking = {"status": Status.REJECTED, "reason": Reason.NO_ORBITS, "awaited_satellites": 1}
    assert needs(None, lacking, redo=Redo.FAILED).now and not needs(None, lacking).now


def test_a_service_is_asked_again_for_a_short_day_until_it_is_settled():
    assert needs(Origin.RINEX, {"hours": 20}, is_unsettled=True).now
    assert not needs(Origin.RINEX, {"hours": 20}).now
    assert not needs(Origin.RINEX, is_unsettled=True).now
