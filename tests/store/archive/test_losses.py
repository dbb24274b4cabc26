"""A file that the archive has lost is found, is never read as blank, and can be got over."""

import json
import shutil
import zipfile
from datetime import date
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support.archives import (
    DAYS,
    STORE,
    archive,
    commit,
    fed,
    files_in,
    imported,
    killed_at,
    measured,
    series,
    table,
)
from support.data import REPOSITORY

from nmri.errors import StoreError
from nmri.formats.equipment import EquipmentRecord
from nmri.store.archive import equipment
from nmri.store.archive.chunks import Chunk, ChunkRecord
from nmri.store.archive.losses import find_losses, require_every_chunk
from nmri.store.archive.merge import Update
from nmri.store.archive.migration import migrate
from nmri.store.archive.settled_days import SettledDays
from nmri.store.files import open_files
from nmri.store.schema import ARCHIVE
from nmri.vegetation.changes import Witness

RAIN = Path("store/archive/environment.zarr/precipitation/c/0/9")
HOURS = Path("store/archive/mp1rms.zarr/hours/c/0/9")
STATE = Path("store/archive/state.json")
LOG = EquipmentRecord("https://logs/aaaa.log", "AAAA", next(iter(Witness)))
EARLIER = range(DAYS.start - 1024, DAYS.stop - 1024)  # in another chunk


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("losses"))
        commit(measured("AAAA"), measured("AAAA", EARLIER), fed("AAAA"), fed("AAAA", EARLIER))
        imported(table("bbbb.csv", "BBBB", mp1rms=0.4))
        equipment.save(open_files("store"), [LOG])
    return folder / "store"


@pytest.fixture
def whole(template):
    shutil.copytree(template, "store")


@pytest.fixture
def format_1():
    with zipfile.ZipFile(REPOSITORY / "tests/stores/format-1.zip") as packed:
        packed.extractall("store", [n for n in packed.namelist() if n.startswith("archive/")])


def lost_keys():
    return [loss.chunk.key for loss in find_losses(archive(), archive().peek())]


def test_the_loss_of_any_chunk_stops_a_release(whole):
    paths, state = (
        [p for p in Path("store/archive").glob("*/*/c/**/*") if p.is_file()],
        archive().state(),
    )
    assert {"time", "station", "satellite", "hours", "precipitation"} <= {p.parts[3] for p in paths}
    require_every_chunk(archive(), state)
    for path in paths:
        path.rename("aside")
        with pytest.raises(StoreError, match=f"{path.relative_to('store')} is missing"):
            require_every_chunk(archive(), state)
        Path("aside").rename(path)


def test_verify_and_readers_name_the_file_its_stations_and_dates(cli, whole):
    RAIN.unlink()
    words = (
        "precipitation/c/0/9 is missing; it held precipitation of AAAA, BBBB from 2019-03-27 to "
    )
    before, ended = files_in(), cli("verify", *STORE)
    assert ended.status == 1 and words + "2020-01-10" in ended.err and files_in() == before
    with pytest.raises(StoreError, match=words):
        series("AAAA", "precipitation", "environment")


def test_a_chunk_that_stayed_blank_is_not_missed(whole):
    update = measured("AAAA")
    commit(
        Update(
            update.station, "mp1rms", update.days, update.values | {"interval": np.full(10, np.nan)}
        )
    )
    assert not Path("store/archive/mp1rms.zarr/interval/c").exists() and lost_keys() == []


def test_a_commit_into_a_lost_chunk_waits_for_the_backup(whole):
    HOURS.rename("backup")
    with pytest.raises(StoreError, match="hours/c/0/9 is missing"):
        commit(measured("AAAA", DAYS[:1], 0.5))
    assert not HOURS.exists()
    Path("backup").rename(HOURS)
    archive().state()
    assert series("AAAA", "hours")[:2] == ["12.0", "7.2"] and lost_keys() == []


def test_a_backup_that_is_too_old_is_still_a_loss(whole):
    old = HOURS.read_bytes()
    commit(measured("AAAA", DAYS[:1], 0.5))
    HOURS.write_bytes(old)
    assert lost_keys() == [str(HOURS.relative_to("store"))]
    with pytest.raises(StoreError, match="is of commit 1, and lacks what commit 4 gave it"):
        series("AAAA", "hours")


def test_the_chunks_of_a_commit_that_was_killed_are_recorded_by_the_next_run(whole, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        killed_at(patch, 4)
        commit(measured("AAAA", [100]))
    archive().state()
    written = sorted(Path("store/archive").glob("*/*/c/0/0"))
    for path in written:
        path.unlink()
    assert len(written) == 8 and set(lost_keys()) == {str(p.relative_to("store")) for p in written}


def test_the_record_of_a_large_network_is_small():
    """11,000 stations over 20 years, in which each place was last written by another commit."""
    commits, grids = np.random.default_rng(0).integers(1, 100_000, (86, 190), np.int32), {}
    for dataset in ARCHIVE.values():
        for variable in dataset.data:
            n_periods = 190 if len(variable.dims) == 3 else 12
            grids[dataset.name, variable.name] = commits[:, :n_periods]
    text = json.dumps(ChunkRecord(grids).dump())
    assert len(text) < 200_000
    last = Chunk("mp1rms", "track_phase", (85, 189))
    assert ChunkRecord.load(json.loads(text)).commit_of(last) == commits[-1, -1]


def test_accepting_lost_weather_has_it_fetched_again(cli, whole):
    SettledDays(open_files("store"), "power", "url").add({"AAAA cell": [*EARLIER, *DAYS]})
    RAIN.write_bytes(b"damaged")
    before = files_in()
    said = cli("remove", *STORE, "--lost", "--dry-run").out
    assert "Would remove 0 days of MP1rms and 10 values" in said and files_in() == before
    assert cli("remove", *STORE, "--lost").status == 0 and lost_keys() == []
    assert set(series("AAAA", "precipitation_source", "environment")) == {"0"}
    assert set(series("AAAA", "precipitation", "environment", EARLIER)) == {"2.0"}
    asked = SettledDays(open_files("store"), "power", "url")
    assert asked.days("AAAA cell", EARLIER).all() and not asked.days("AAAA cell", DAYS).any()
    assert "has lost nothing" in cli("remove", *STORE, "--lost").out


@pytest.mark.parametrize("writes", [2, 11, 1000])
def test_accepting_a_loss_leaves_no_half_day(cli, whole, monkeypatch, writes):
    HOURS.unlink()
    with pytest.raises(StoreError):
        commit(measured("AAAA", DAYS[:1], 0.5))  # it stays under way
    with monkeypatch.context() as patch:
        killed_at(patch, writes)
        assert cli("remove", *STORE, "--lost").status == (0 if writes == 1000 else 130)
    assert bool(lost_keys()) == (writes < 1000)
    assert cli("remove", *STORE, "--lost").status == 0 and lost_keys() == []
    assert (set(series("AAAA")), set(series("AAAA", "inputs"))) == ({"nan"}, {"0"})
    assert set(series("AAAA", days=EARLIER)) == {"0.3"}
    assert set(series("BBBB")) == {"0.4"}  # a table's day never had hours


def test_lost_coordinates_and_metadata_are_written_anew(cli, whole):
    before = xr.open_zarr("store/archive/mp1rms.zarr")[["mp1rms"]].load()
    for key in ("station/c/0", "latitude/c/0", "time/c/0", "zarr.json"):
        Path("store/archive/mp1rms.zarr", key).unlink()
    assert cli("verify", *STORE).err.count("mp1rms.zarr/") == 4
    assert "Removed 0 days" in cli("remove", *STORE, "--lost").out
    xr.testing.assert_equal(xr.open_zarr("store/archive/mp1rms.zarr")[["mp1rms"]], before)


def test_a_lost_equipment_record_is_not_begun_anew_in_silence(cli, whole):
    files = open_files("store")
    SettledDays(files, "logs-cors", "url").add({"AAAA": DAYS})
    Path("store/archive/equipment.json").unlink()
    for use in (lambda: equipment.load(files), lambda: equipment.save(files, [LOG])):
        with pytest.raises(StoreError, match=r"equipment\.json is missing"):
            use()
    assert "equipment.json is missing" in cli("verify", *STORE).err
    assert "--equipment" in cli("remove", *STORE, "--lost").out
    assert equipment.load(files)[0] == []
    assert not SettledDays(files, "logs-cors", "url").days("AAAA", DAYS).any()


def test_a_lost_or_outdated_state_takes_no_commit(whole):
    old = STATE.read_bytes()
    commit(measured("CCCC"))
    STATE.unlink()
    with pytest.raises(StoreError, match=r"state\.json is missing"):
        commit(measured("DDDD"))
    STATE.write_bytes(old)
    with pytest.raises(StoreError, match=r"state\.json, at commit 3, is older than"):
        commit(measured("DDDD"))
    assert STATE.read_bytes() == old


def test_format_1_gets_its_record_in_the_migration(format_1):
    before = files_in()
    assert lost_keys() == [] and files_in() == before
    migrate(archive())
    Path("store/archive/mp1rms.zarr/firmware/c/0/10").unlink()
    assert lost_keys() == ["archive/mp1rms.zarr/firmware/c/0/10"]
    assert archive().state().has_equipment


def test_what_format_1_had_lost_shows_by_its_other_variables(cli, format_1):
    keys = [
        "archive/environment.zarr/ndvi_source/c/0/8",
        "archive/environment.zarr/precipitation/c/0/9",
        "archive/environment.zarr/time/c/0",
        "archive/mp1rms.zarr/hours/c/0/10",
        "archive/mp1rms.zarr/mp1rms/c/0/8",
        "archive/mp1rms.zarr/n_obs_sector/c/0/173/0",
        "archive/mp1rms.zarr/status/c/0/9",
    ]
    for key in keys:
        Path("store", key).unlink()
    assert lost_keys() == keys
    with pytest.raises(StoreError, match="status/c/0/9 is missing"):
        migrate(archive())
    assert lost_keys() == keys
    assert cli("remove", *STORE, "--lost").status == 0
    assert lost_keys() == [] and archive().state().migrating_from is None


def test_a_chunk_that_format_1_had_begun_anew_is_found(format_1):
    RAIN.unlink()
    day = (date(2020, 1, 1) - date(1994, 1, 1)).days
    update = fed("SM01", [day])
    commit(Update(update.station, "environment", update.days, update.values))
    assert RAIN.exists()
    migrate(archive())
    assert lost_keys() == [str(RAIN.relative_to("store"))]
