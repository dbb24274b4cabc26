"""Files as people keep them: past midnight, in archives and folders, and under free names."""

import io
import json
import lzma
import os
import tarfile
import zipfile
from pathlib import Path

import hatanaka
import pytest
from support.days import AFTER, BEFORE, DAY, HOME, MP1RMS, orbits, put, rinex, stored

import nmri
from nmri.core.records import Status

RIGHT = pytest.approx(MP1RMS, abs=1e-4)
NEARBY = HOME._replace(latitude=HOME.latitude + 0.007)
BACKFILL = "backfill", "--source", "in", "--store", "store"


def lines(ended):
    return [json.loads(line) for line in ended.out.splitlines()]


def pieces():
    return {
        f"sm01161{'ami'[n]}.21d": rinex(hours=h) for n, h in enumerate([(0, 8), (12, 24), (8, 12)])
    }


def zipped(files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w:gz") as archive:
        for name, content in files.items():
            (info := tarfile.TarInfo(f"day/{name}")).size = len(content)
            archive.addfile(info, io.BytesIO(content))
    return packed.getvalue()


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_an_archive_of_pieces_and_orbits_is_one_day(cli, pack):
    files = pieces() | {"brdc1610.21n": orbits(), "README": b"notes"}
    ended = cli("mp1", put("download", pack(files)), "--json")
    assert [(line["mp1rms"], line["status"]) for line in lines(ended)] == [(RIGHT, "done")]
    assert (ended.status, ended.err) == (0, "")


def test_a_folder_with_its_orbits_and_other_things(cli):
    for name, content in (pieces() | {"nav/orbits": orbits(), "raw.T02": b"\1\2"}).items():
        put(f"my {{data}}/{name}", content)
    put("my {data}/notes.txt", b"mown on Tuesday")
    apart, joined = (cli("mp1", "my {data}", "--json", *more) for more in ((), ["--join"]))
    assert len(lines(apart)) == 3 and "add --join" in apart.err
    assert joined.status == 0 and [line["mp1rms"] for line in lines(joined)] == [RIGHT]
    (warning,) = joined.err.splitlines()
    assert "raw.T02: it looks like raw Trimble data" in warning


def test_orbits_alone_are_an_error(cli):
    ended = cli("mp1", put("brdc1610.21n", orbits()))
    assert ended.status == 1 and "no RINEX observations or teqc reports in brdc" in ended.err


def test_a_pipe_is_read_once(cli):
    reading, writing = os.pipe()
    os.write(writing, rinex(hours=(0, 0.2)))
    os.close(writing)
    (line,) = lines(cli("mp1", f"/dev/fd/{reading}", "--json"))
    os.close(reading)
    assert (line["station"], line["hours"]) == ("SM01", 0.2)


@pytest.mark.usefixtures("services")
def test_a_backfill_reads_archives_and_names_what_it_passes_over(cli):
    put("in/day.zip", zipped(pieces() | {"brdc1610.21n": orbits(), "sm021610.21d": b"damaged"}))
    put("in/sm011620.21d.xz", lzma.compress(rinex(AFTER), preset=0))
    put("in/orbits.tar.gz", tarred({"brdc1620.21n": orbits(AFTER)}))
    put("in/more.7z", b"7z\xbc\xaf\x27\x1c" + bytes(40))
    put("in/raw.ubx", b"\xb5\x62")
    ended = cli(*BACKFILL)
    assert "Measured 3 station-days: 2 done, 1 failed" in ended.out
    assert [stored(day=day).mp1rms for day in (DAY, AFTER)] == [RIGHT] * 2
    for words in ("day.zip/sm021610.21d", "more.7z: packed as 7z", "raw.ubx: it looks like"):
        assert words in ended.err
    assert "Measured 0" in cli(*BACKFILL).out


@pytest.mark.usefixtures("services")
@pytest.mark.parametrize("first", [(5, 29), (0, 29)])
def test_a_file_that_runs_past_midnight_gives_the_next_day_its_morning(cli, first):
    """The beginning of the second kind looks like that of any daily file."""
    put("in/sm011600.21d", rinex(BEFORE, first))
    put("in/sm011610.21d", rinex(DAY, (5, 29)))
    for day in (BEFORE, DAY):
        put(f"in/brdc{day:%j0.%y}n", orbits(day))
    assert cli(*BACKFILL).status == 0
    assert (stored().mp1rms, stored().hours) == (RIGHT, pytest.approx(24, abs=0.01))
    assert "Measured 0" in cli(*BACKFILL).out


@pytest.mark.usefixtures("services")
def test_a_long_file_from_before_the_start_gives_its_morning_too(cli):
    put("in/sm011600.21d", rinex(BEFORE, (0, 29)))
    put("in/sm01161f.21d", rinex(DAY, (5, 24)))
    put("in/brdc1610.21n", orbits())
    assert cli(*BACKFILL, "--start", DAY).status == 0 and stored().mp1rms == RIGHT


@pytest.mark.usefixtures("services")
def test_a_template_looks_into_the_day_before_its_start(cli):
    put("in/2021/160/sm01160f.21d", rinex(BEFORE, (5, 29)))
    put("in/2021/161/sm01161f.21d", rinex(DAY, (5, 29)))
    put("in/2021/161/brdc1610.21n", orbits())
    where = "--source", "in/{year}/{doy}/*", "--store", "store", "--start", DAY, "--end", DAY
    assert "Measured 1 station-day: 1 done" in cli("backfill", *where).out
    assert stored().mp1rms == RIGHT


@pytest.mark.parametrize(
    ("markers", "place", "expected"),
    [
        (("PLOT1", "PLOT2"), HOME, True),
        (("PLOT A", "PLOT B"), HOME, True),
        (("PLOT9", "PLOT10"), HOME, True),
        (("PLOT NORTH", "PLOT SOUTH"), NEARBY, True),
        (("PLOT NORTH", "PLOT SOUTH"), HOME, True),
        (("PLOT", "PLOT 2"), HOME, True),
        (("UCCL", "UCCL 13101M004"), NEARBY, False),
        (("Plot 1", "PLOT_1"), NEARBY, False),
        (("ESBC", "ESBC00DNK"), NEARBY, False),
        (("P041", "P041 Marshall Field"), HOME, False),
    ],
)
def test_which_markers_are_of_two_sites(cli, markers, place, expected):
    one = put("one.obs", rinex(hours=(0, 0.2), marker=markers[0]))
    other = put("other.obs", rinex(hours=(1, 1.2), marker=markers[1], header=place))
    joined, apart = cli("mp1", one, other, "--join"), cli("mp1", one, other, "--json")
    assert ("would both become" in joined.err) == ("would both become" in apart.err) == expected
    assert joined.status == expected and (apart.status, len(lines(apart))) == (0, 2)


def test_pieces_under_a_standard_name_are_joined_whatever_their_markers(cli):
    first = put("sm01161a.21d", rinex(hours=(0, 19), marker="SM01-16"))
    second = put("sm01161t.21d", rinex(hours=(19, 24), marker="SM01-17"))
    nav = put("brdc1610.21n", orbits())
    assert lines(cli("mp1", first, second, nav, "--join", "--json"))[0]["mp1rms"] == RIGHT
    assert "add --join" in cli("mp1", first, second, nav).err


def test_a_folder_of_orbits_may_hold_what_cannot_be_unpacked(cli):
    put("nav/brdc1610.21n", orbits())
    put("nav/more.7z", b"7z\xbc\xaf\x27\x1c" + bytes(40))
    ended = cli("mp1", put("sm011610.21d", rinex()), "--nav", "nav", "--json")
    assert (ended.status, lines(ended)[0]["mp1rms"]) == (0, RIGHT) and "more.7z" in ended.err


def test_an_epoch_with_a_garbled_date_is_told_of(cli):
    text = hatanaka.crx2rnx(rinex(hours=(0, 1))).replace(
        b" 21  6 10  0 30  0", b" 12  6 10  0 30  0"
    )
    assert "1 epoch of 2012-06-10" in cli("mp1", put("sm011610.21o", text)).err


def test_two_plots_under_one_standard_name_are_not_joined(cli):
    north = put("north/plot1610.21d", rinex(hours=(0, 12), marker="PLOT1"))
    south = put("south/plot1610.21d", rinex(hours=(12, 20), marker="PLOT2", position=NEARBY))
    ended = cli("mp1", north, south, "--join", "--json")
    assert round(lines(ended)[0]["hours"]) == 12 and f"{south}: left out" in ended.err


@pytest.mark.usefixtures("services")
def test_two_plots_never_become_one_station_in_a_store(cli):
    def backfill(*more):
        return cli(*BACKFILL, "--orbits", "nav", *more)

    for day in (DAY, AFTER):
        put(f"nav/brdc{day:%j0.%y}n", orbits(day))
    put("in/north.obs", rinex(marker="PLOT1"))
    south = put("in/south.obs", rinex(AFTER, marker="PLOT2", position=NEARBY))
    ended = backfill()
    assert ended.status == 1 and ended.err.count("would both become station PLOT") == 2

    Path(south).rename("south.obs")
    assert backfill().status == 0
    Path("in/north.obs").unlink()
    Path("south.obs").rename(south)
    put("in/sm011610.21d", rinex())
    ended = backfill()
    assert ended.status == 3 and "marker 'PLOT2' and the marker 'PLOT1'" in ended.err

    assert backfill("--station", "plt2").status == 0
    status = nmri.open("store", "mp1rms").status
    assert (status == Status.DONE).sum("time").to_series().to_dict() == {
        "PLOT": 1,
        "PLT2": 1,
        "SM01": 1,
    }


@pytest.mark.usefixtures("services")
def test_a_blank_marker_takes_the_station_from_the_flag(cli):
    put("in/garden.obs", rinex(marker=""))
    put("in/orbits", orbits())
    ended = cli(*BACKFILL)
    assert ended.status == 1 and "garden.obs: no station code" in ended.err
    assert cli(*BACKFILL, "--station", "GRDN").status == 0 and stored("GRDN").mp1rms == RIGHT
    assert "one code of four characters" in cli(*BACKFILL, "--station", "A,B").err
