"""What only format 2 has, in the demo's SIMULATED store as version 0.2.0 made it."""

import zipfile

import numpy as np
import pytest
import xarray as xr
from support.data import REPOSITORY

from nmri.pipeline.measure.midnight_record import unpacked


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    folder = tmp_path_factory.mktemp("format-2")
    zipfile.ZipFile(REPOSITORY / "tests/stores/format-2.zip").extractall(folder)
    return xr.open_zarr(folder / "archive/mp1rms.zarr").sel(time=slice("2024-06-20", None))


def test_the_high_bands_give_the_stored_noise(days):
    high = days.sel(elevation=slice(50, None))
    squares = (high.n_obs_arc_elevation * high.mp1rms_arc_elevation**2).sum("elevation")
    noise = np.sqrt(squares / high.n_obs_arc_elevation.sum("elevation").where(lambda n: n > 0))
    assert days.receiver_noise.count() == 59
    np.testing.assert_allclose(noise, days.receiver_noise, rtol=1e-4)


def test_its_arcs_at_midnight_can_still_be_unpacked(days):
    newest = unpacked(days.midnight_arcs.sel(station="SM01", time="2024-06-30").values.item())
    # The simulated antenna is 2 m high, and the newest day still waits for its neighbour.
    assert np.nanmedian(newest.middle.arcs["height"]) == pytest.approx(2, abs=0.06)
    assert any(edge.samples and edge.samples.seconds.size for edge in newest.edges.values())
