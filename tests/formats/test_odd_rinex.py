"""An ordinary file gives what a clean one does. Any other gets a message that names its fault."""

import json
import re
from dataclasses import replace
from pathlib import Path

import hatanaka
import numpy as np
import pytest
import xarray as xr
from support import odd_rinex as odd
from support.data import text_of
from support.samples import sample, sample_mp1rms

from nmri.core.records import Reason, Status

NAV, FILE = "rinex/brdc0760.16n", "farb0760.16o"


@pytest.fixture
def mp1(cli):
    def run(*contents, nav=None, name=FILE, more=()):
        names = (
            [name]
            if len(contents) == 1
            else [f"farb076{chr(97 + n)}.16o" for n in range(len(contents))]
        )
        for file, content in zip(names, contents, strict=True):
            Path(file).write_bytes(content if isinstance(content, bytes) else content.encode())
        Path("nav").write_bytes(nav or sample(NAV))
        ended = cli("mp1", *names, "--nav", "nav", "--json", *more)
        return [json.loads(line) for line in ended.out.splitlines()], ended

    return run


def assert_clean(result, mp1):
    (clean,), _ = mp1(sample("rinex/farb0760.16d"))
    assert (result["date"], result["mp1rms"]) == (
        "2016-03-16",
        pytest.approx(sample_mp1rms(), abs=2e-6),
    )
    for name in ("mp1rms_arc", "n_obs", "hours", "mask_deg"):
        assert result[name] == pytest.approx(clean[name], rel=5e-4 if name == "hours" else 1e-5), (
            name
        )


@pytest.mark.parametrize("name", odd.SAME)
@pytest.mark.usefixtures("both_inputs")
def test_ordinary_files(mp1, name):
    (result,), ended = mp1(odd.content(name))
    assert (ended.status, ended.err) == (0, "")
    assert_clean(result, mp1)


@pytest.mark.parametrize("name", odd.CUT)
@pytest.mark.usefixtures("both_inputs")
def test_cut_files_keep_their_whole_epochs(mp1, name):
    (result,), ended = mp1(odd.content(name))
    assert ended.status == 0 and re.match(f"warning: {FILE}: .*cut off", ended.err)
    (expected,), _ = mp1(odd.day(odd.epochs()[:-1]))
    assert (result["mp1rms"], result["n_obs"]) == (expected["mp1rms"], expected["n_obs"])


@pytest.mark.parametrize("name", odd.JUMPS)
@pytest.mark.usefixtures("both_inputs")
def test_clock_jumps_move_teqcs_value_and_not_the_arc_rules(mp1, name):
    (result,), (clean,) = mp1(odd.content(name))[0], mp1(odd.day())[0]
    assert result["mp1rms_arc"] == pytest.approx(clean["mp1rms_arc"], rel=1e-5)
    assert result["mp1rms"] > 1.01 * clean["mp1rms"] and result["n_obs"] == clean["n_obs"]


@pytest.mark.parametrize("name", odd.DAMAGED)
@pytest.mark.usefixtures("both_inputs")
def test_one_damaged_place_costs_an_epoch_at_most(mp1, name):
    (result,), ended = mp1(odd.content(name))
    assert ended.status == 0 and re.match(rf"warning: {FILE}: line \d+: .* left out", ended.err)
    assert result["mp1rms"] == pytest.approx(sample_mp1rms(), abs=2e-4)


@pytest.mark.parametrize("name", odd.BAD)
@pytest.mark.usefixtures("both_inputs")
def test_bad_files(mp1, name):
    results, ended = mp1(odd.content(name))
    assert ended.status == 1 and not results
    assert re.match(f"error: {FILE}.*{odd.BAD[name][1]}", ended.err)


def hourly(overlap):
    return [
        odd.day([e for e in odd.epochs() if -overlap <= e.second - 3600 * hour < 3600 + overlap])
        for hour in range(24)
    ]


@pytest.mark.parametrize(
    "pieces",
    [
        lambda: hourly(0),
        lambda: hourly(300),
        lambda: [odd.day(), odd.compact(odd.day())],
        # Each has what the other lacks.
        lambda: [
            odd.day(odd.epochs()[:900] + odd.epochs()[1000:]),
            odd.day(odd.epochs()[800:1100]),
        ],
        lambda: [odd.day(odd.epochs()[:5] + odd.epochs()[-5:]), odd.day(odd.epochs()[3:-3])],
        # The shorter one is at twice the rate.
        lambda: [
            odd.day(odd.epochs()[:2000]),
            odd.day(
                replace(e, second=e.second + late) for e in odd.epochs()[2000:] for late in (0, 15)
            ),
        ],
    ],
)
@pytest.mark.usefixtures("both_inputs")
def test_a_day_in_pieces(mp1, pieces):
    (result,), ended = mp1(*(piece for piece in pieces() if piece != odd.header()), more=["--join"])
    assert not ended.err
    assert_clean(result, mp1)


@pytest.mark.usefixtures("both_inputs")
def test_several_days_in_one_file_and_names_that_disagree(mp1):
    both = (
        odd.header() + odd.body(replace(e, day=15) for e in odd.epochs()) + odd.body(odd.epochs())
    )
    (first, second), ended = mp1(both, name="FARB0750.16O")
    assert (first["date"], first["mask_deg"]) == ("2016-03-15", None)
    assert_clean(second, mp1)
    (result,), ended = mp1(odd.day(), name="P0410010.18O")
    assert (result["station"], result["date"]) == ("P041", "2016-03-16")
    assert ended.err.count("the name says") == 2


@pytest.mark.usefixtures("both_inputs")
def test_sampling_at_1_s(mp1):
    """Each epoch is held for 30 s, which leaves the multipath itself as it was."""
    some = odd.epochs()[:240]
    (coarse,), _ = mp1(odd.day(some))
    (fine,), ended = mp1(odd.day(replace(e, second=e.second + s) for e in some for s in range(30)))
    assert fine["mp1rms_arc"] == pytest.approx(coarse["mp1rms_arc"], rel=0.02)
    assert (
        fine["hours"] == pytest.approx(coarse["hours"], abs=0.01)
        and "at 1 s teqc's rule" in ended.err
    )


@pytest.mark.usefixtures("both_inputs")
def test_one_frequency_has_no_value(mp1):
    (result,), ended = mp1(odd.day(odd.epochs(), ("L1", "C1", "S1")))
    assert result["mp1rms"] is None and "both phases" in ended.err


@pytest.mark.parametrize("xyz", ["", f"{0:14.4f}" * 3])
@pytest.mark.usefixtures("both_inputs")
def test_no_position(mp1, xyz):
    text = odd.with_position(odd.day(), xyz)
    (result,), ended = mp1(text)
    assert result["mask_deg"] is None and "give --stations a table" in ended.err
    Path("list.csv").write_text("station,lat,lon\nFARB,37.69721,236.99923")
    (result,), _ = mp1(text, more=["--stations", "list.csv"])
    assert result["mp1rms"] == pytest.approx(sample_mp1rms(), abs=2e-4)


def changed_orbits(change):
    head, records = sample(NAV).decode().split("END OF HEADER")
    first, *lines = records.splitlines(keepends=True)
    changed = (change(lines[n : n + 8]) for n in range(0, len(lines), 8))
    return (f"{head}END OF HEADER{first}" + "".join(map("".join, changed))).encode()


@pytest.mark.usefixtures("both_inputs")
def test_orbits_as_they_come(mp1):
    assert b"D+0" in sample(NAV)
    for nav in (
        sample(NAV).replace(b"D+", b"e+").replace(b"D-", b"E-"),
        sample(NAV).replace(b"\n", b"\r\n")[:-100],
        changed_orbits(lambda lines: [odd.COMMENT, "\n", *lines, *lines]),
    ):
        assert_clean(mp1(odd.day(), nav=nav)[0][0], mp1)
    (result,), ended = mp1(odd.day(), nav=sample("rinex/brdc0010.21n.gz"))
    assert result["mask_deg"] is None and "no GPS orbits for 2016-03-16" in ended.err
    assert re.search(
        r"nav, line \d+: malformed",
        mp1(odd.day(), nav=sample(NAV).replace(b"D-0", b"X-0"))[1].err,
    )


@pytest.mark.usefixtures("both_inputs")
def test_an_unhealthy_satellite_is_left_out_and_a_missing_one_is_not_masked(mp1):
    def unhealthy(lines):
        return [*lines[:6], f"{lines[6][:22]} 0.630000000000D+02{lines[6][41:]}", lines[7]]

    without = odd.day(
        replace(e, rows=tuple(r for r in e.rows if r[0] != "G05")) for e in odd.epochs()
    )
    (expected,), (clean,) = mp1(without)[0], mp1(odd.day())[0]
    (sick,), _ = mp1(
        odd.day(), nav=changed_orbits(lambda x: unhealthy(x) if int(x[0][:2]) == 5 else x)
    )
    (lost,), _ = mp1(odd.day(), nav=changed_orbits(lambda x: x * (int(x[0][:2]) != 5)))
    assert sick["mp1rms"] == expected["mp1rms"] != clean["mp1rms"]
    assert lost["mp1rms_arc"] == expected["mp1rms_arc"] and lost["n_obs"] > clean["n_obs"]


def _scaled(text):
    """C1C, the first type of GPS, in tenths."""
    scale = odd.record("G   10   1 C1C", "SYS / SCALE FACTOR")
    head, rest = text.split(f"{'':60}END OF HEADER")
    rest = re.sub(
        r"^(G\d\d)([ \d.]{13}\d)", lambda m: f"{m[1]}{10 * float(m[2]):14.3f}", rest, flags=re.M
    )
    return f"{head}{scale}{'':60}END OF HEADER{rest}"


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(
            "\n> 2024  5  3 12  0  0",
            f"\n>{'':30}4  1\n{odd.COMMENT}{odd.COMMENT}> 2024  5  3 12  0  0",
        ),
        lambda text: text.replace("\nG1", "\n\nG1"),
        lambda text: text.replace(
            f"{'':60}END OF HEADER",
            odd.record("I    2 C5A L5A", "SYS / # / OBS TYPES") + f"{'':60}END OF HEADER",
        ),
        _scaled,
    ],
)
@pytest.mark.real_data
def test_rinex_3(mp1, change):
    text = hatanaka.crx2rnx(text_of("rinex/NYA100NOR_S_20241240000_01D_30S_MO.crx.gz")).decode()
    (clean,), (changed,) = mp1(text, name="a.rnx")[0], mp1(change(text), name="a.rnx")[0]
    assert change(text) != text and changed["mp1rms"] == pytest.approx(clean["mp1rms"], abs=1e-6)


@pytest.mark.usefixtures("services")
@pytest.mark.usefixtures("both_inputs")
def test_the_pipeline_takes_them_all_and_each_bad_one_is_one_failed_day(cli):
    folder, names = Path("in"), [*odd.SAME, *odd.CUT, *odd.BAD]
    folder.mkdir()
    (folder / "orbits").write_bytes(sample(NAV))
    for number, name in enumerate(names):
        (folder / f"X{number:03}0760.16O").write_bytes(odd.content(name))
    for hour, piece in enumerate(hourly(300)):
        if piece != odd.header():
            (folder / f"hour076{chr(97 + hour)}.16o").write_text(piece)
    (folder / "zero0760.16o").write_text(odd.with_position(odd.day(), f"{0:14.4f}" * 3))
    (folder / "up.obs").write_text(odd.day().replace("FARB ", "../..", 1).replace("FARB", "../."))
    codes = "".join(f"X{number:03},,\n" for number in range(len(names)))
    Path("list.csv").write_text(f"station,lat,lon\nZERO,37.69721,-123.00077\nHOUR,,\n{codes}")

    ended = cli("backfill", "--source", folder, "--stations", "list.csv", "--store", "out/store")
    assert ended.status == 3 and f"{len(odd.BAD)} failed" in ended.out
    day = (
        xr.open_zarr("out/store/archive/mp1rms.zarr")
        .sel(time="2016-03-16")[["mp1rms", "status", "reason", "detail"]]
        .load()
    )
    for number, name in enumerate(names):
        own = day.sel(station=f"X{number:03}")
        if name in odd.BAD:
            assert (own.status, own.reason) == (Status.FAILED, Reason.BAD_FILE), name
            assert re.search(f"X{number:03}0760.16O.*{odd.BAD[name][1]}", own.detail.item()), name
        else:
            assert own.mp1rms == pytest.approx(
                sample_mp1rms(), abs=2e-4 if name in odd.CUT else 2e-6
            ), name
            assert ("cut off" in own.detail.item()) == (name in odd.CUT)
    np.testing.assert_allclose(day.mp1rms.sel(station=["HOUR", "ZERO"]), sample_mp1rms(), atol=2e-4)
    assert "up.obs: no station code" in "".join(
        path.read_text() for path in Path("out/store/runs").iterdir()
    )
    assert [path.name for path in Path("out").iterdir()] == ["store"]
