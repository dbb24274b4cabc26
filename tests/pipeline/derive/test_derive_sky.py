"""Noise, bands and systems on their way from the archive, and from a Dataset, into the index."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.archives import archive, commit, measured
from support.stations import made_up
from support.systems import system

import nmri
from nmri.errors import NmriError
from nmri.pipeline.derive.batches import decode_batch
from nmri.pipeline.derive.blocks import stored_blocks, variables_read
from nmri.pipeline.derive.index import derive_indices
from nmri.settings import load_settings
from nmri.store.archive.snapshot import snapshot_of
from nmri.store.release.stac import Release
from nmri.store.schema import ARCHIVE, day_at
from nmri.store.variables.axes import FIXED_AXES
from nmri.vegetation.settings import IndexSettings

DATES, TRUTH, MP1RMS = made_up(years=3)
DAYS = (DATES - np.datetime64("1994-01-01")).astype(int)


def cells():
    """A meadow that only satellites under 30° see. The first 100 days are from before the bands."""
    flat = 0.1 * np.random.default_rng(1).normal(1, 0.004, DAYS.size)
    bands = np.where(np.arange(18) < 6, MP1RMS[:, None], flat[:, None])
    counts = np.full(bands.shape, 200)
    bands[:100], counts[:100] = np.nan, -1
    galileo = system("E", TRUTH, slice(500, None))
    galileo.mp1rms[800:] *= 1.02
    by_system = np.where(np.arange(4) == 2, galileo.mp1rms[:, None], np.nan)
    signals = np.where(np.arange(DAYS.size) < 800, "C1X L1X L5X", "C1C L1C L5Q").astype(object)
    return {
        "mp1rms": MP1RMS.astype(np.float32),
        "receiver_noise": bands[:, -1].astype(np.float32),
        "mp1rms_arc_elevation": bands.astype(np.float32),
        "n_obs_arc_elevation": counts,
        "mp1rms_arc_system": by_system.astype(np.float32),
        "n_obs_arc_system": np.where(np.isnan(by_system), -1, 20_000),
        "signals_galileo": signals,
    }


def as_dataset():
    dims = {name: ARCHIVE["mp1rms"].variable(name).dims[1:] for name in cells()}
    axes = {a.name: v for a, v in FIXED_AXES.items() if a.name in ("elevation", "system")}
    values = {name: (dims[name], own) for name, own in cells().items()}
    status = "time", np.ones(DAYS.size, np.uint8)
    return xr.Dataset(values | {"status": status}, {"time": DATES.astype("M8[ns]"), **axes})


def store(**stations):
    updates = {code: measured(code, DAYS) for code in stations}
    commit(*(replace(u, values=u.values | stations[code]) for code, u in updates.items()))


def derived(**settings):
    """The values of the release's datasets, with the stations in the archive's order."""
    chosen = IndexSettings(**settings)
    with snapshot_of(archive(), variables_read(chosen)) as snapshot:
        stations = list(snapshot.state.present)
        release = Release("a", stations, *map(day_at, snapshot.state.span), 1, {"offset": 0})
        (block,) = stored_blocks(snapshot, release, {})
        batch = decode_batch(block.read(), range(len(stations)), chosen)
        values, crashes, _ = derive_indices(batch, {}, chosen)
    assert not crashes
    return values


def test_the_index_of_a_range_of_elevations():
    store(BAND=cells(), NONE={"mp1rms": MP1RMS})
    low, high, narrow = (derived(elevations=own)["nmri"] for own in ("10,30", "30,90", "10,20"))
    assert np.nanmax(low["inmri"][0]) == pytest.approx(0.1, abs=0.01)
    assert np.nanmax(high["inmri"][0]) < 0.012
    assert np.isnan(low["nmri"][0, :100]).all()
    assert "by elevation" in low["verdict_reason"][1]
    assert "by elevation" in narrow["verdict_reason"][0]  # 400 observations are too few


@pytest.mark.parametrize("settings", [{}, {"elevations": (10, 30)}])
def test_a_dataset_gives_what_the_store_gives(settings):
    store(BAND=cells())
    stored = derived(**settings)
    with pytest.warns(UserWarning, match="not screened"):
        found = nmri.index(as_dataset(), **settings)
    names = ["nmri", "nmri_noise_aware", *([] if settings else ["nmri_multi_gnss"])]
    for name in names:
        assert found[name].count() > 900
        np.testing.assert_allclose(found[name], stored["nmri"][name][0], atol=1e-6)
    assert ('"elevations": [10, 30]' in found.attrs["settings"]) == bool(settings)
    assert stored["segments"]["noise_used"][0, 0] == pytest.approx(0.1, abs=0.001)


def test_only_stations_with_other_systems_have_their_index():
    store(ONLY={"mp1rms": MP1RMS})
    assert "nmri_multi_gnss" not in derived()["nmri"]
    store(MANY=cells())
    values = derived()["nmri"]
    assert np.isnan(values["nmri_multi_gnss"][0]).all()
    assert set(values["multi_gnss_systems"][1, :500]) <= {0, 1}
    assert np.mean(values["multi_gnss_systems"][1, 500:] == 5) > 0.9


def test_a_table_has_no_elevations_and_says_so():
    with pytest.warns(UserWarning, match="index.elevations"):
        found = nmri.index(pd.Series(MP1RMS, DATES), elevations=(10, 30))
    assert '"elevations": null' in found.attrs["settings"] and found.nmri.count() > 1000


def test_a_fill_value_in_the_noise_is_refused():
    table = pd.DataFrame({"mp1rms": MP1RMS, "receiver_noise": -9999.0}, DATES)
    with pytest.raises(NmriError, match="row 0: receiver_noise is -9999"):
        nmri.index(table)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"elevations": "30,10"}, "lower elevation comes first"),
        ({"elevations": "10,32"}, "multiple of 5"),
        ({"elevations": "10,95"}, "90"),
        ({"elevations": "10,30", "azimuths": "90,270"}, "cannot be combined with index.azimuths"),
    ],
)
def test_bad_elevations(settings, cause):
    with pytest.raises(NmriError, match=f"elevations.*{cause}"):
        load_settings(index=settings)
