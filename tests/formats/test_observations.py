"""The RINEX decoders against the `hatanaka` package and a slow, obvious reader of columns."""

from collections import defaultdict
from datetime import datetime

import hatanaka
import numpy as np
import pytest
from support.data import shared_names, text_of
from support.samples import sample

from nmri.errors import InputError
from nmri.formats.observations import read_observations
from nmri.formats.rinex_header import read_header
from nmri.formats.signals import read_signals

FILES = [
    name
    for pattern in ("*.[0-9][0-9][dDo]*", "*_MO.*")
    for name in shared_names(f"rinex/**/{pattern}")
]


def slowly(text):
    """Rows of time, PRN and values for each system, from a plain file."""
    header, body = text.decode("latin-1").split("END OF HEADER")
    long_form = float(header[:9]) >= 3
    listed = [line for line in header.splitlines() if "TYPES OF OBS" in line or "OBS TYPES" in line]
    widths = {line[0]: int(line[1:6]) for line in listed if line[:6].strip()}
    lines, rows = iter(body.splitlines()[1:]), defaultdict(list)
    for line in filter(str.strip, lines):
        stamp, flag, count = (
            (line[1:29], line[31], line[32:35]) if long_form else (line[:26], line[28], line[29:32])
        )
        if flag > "1":
            for _ in range(int(count)):
                next(lines)
            continue
        year, *calendar, second = stamp.split()
        moment = datetime(int(year) % 2000 + 2000, *map(int, calendar))  # noqa: DTZ001
        time = (moment - datetime(1980, 1, 6)).total_seconds() + float(second)  # noqa: DTZ001
        names = line[32:68]
        for _ in range(0 if long_form else (int(count) - 1) // 12):
            names += next(lines)[32:68]
        for index in range(int(count)):
            if long_form:
                record = next(lines)
                name, record, width = record[:3], record[3:], widths[record[0]]
            else:
                name, width = names[3 * index : 3 * index + 3], widths[" "]
                record = "".join(next(lines).ljust(80) for _ in range((width + 4) // 5))
            cells = (record[16 * i : 16 * i + 14].strip() for i in range(width))
            values = [float(cell or 0) or np.nan for cell in cells]
            rows[name[0].strip() or "G"].append([time, int(name[1:]), *values])
    return rows


@pytest.mark.parametrize("path", FILES)
@pytest.mark.real_data
def test_every_value_of_every_system(path):
    """Each file in both forms: as it is, and converted by the `hatanaka` package."""
    text = text_of(path)
    if b"COMPACT RINEX" in text[:80]:
        compact, plain = text, hatanaka.crx2rnx(text)
    else:
        compact, plain = hatanaka.rnx2crx(text), text
    expected = slowly(plain)
    assert expected
    for form in (compact, plain):
        header, _ = read_header(form, path)
        for system, rows in expected.items():
            found = read_observations(form, path, header.types[system], system)
            np.testing.assert_array_equal(
                np.column_stack([found.time, found.prn, found.values]), rows
            )
            assert found.cut_off_line is None


@pytest.fixture(params=["plain", "hatanaka"])
def form(request):
    return hatanaka.rnx2crx if request.param == "hatanaka" else bytes


def gps(text, types=("C1", "L1", "L2")):
    found = read_observations(text, "day", types)
    return np.column_stack([found.time, found.prn, found.values])


@pytest.mark.real_data
def test_header_equipment_and_position():
    header, _ = read_header(text_of("rinex/farb0760.16d"), "f")
    assert (header.equipment.receiver, header.equipment.firmware) == ("TRIMBLE NETRS", "1.3-2")
    assert header.equipment.antenna == "ASH700936C_M SCIS"
    assert header.position[:2] == pytest.approx((37.69722, -123.00077), abs=1e-4)  # teqc's


@pytest.mark.parametrize("cut", [1, 9, 33, 150, 700])
@pytest.mark.usefixtures("both_inputs")
def test_a_cut_file_keeps_its_whole_epochs(form, cut):
    text = form(sample("rinex/fragments/p1011500.20o"))
    whole, part = gps(text), gps(text[: len(text) // 2 - cut])
    np.testing.assert_array_equal(part, whole[: len(part)])
    assert len(part) > 100 and whole[len(part), 0] > part[-1, 0]
    assert read_observations(text[: len(text) // 2 - cut], "f", ()).cut_off_line


@pytest.mark.usefixtures("both_inputs")
def test_windows_line_ends_and_trailing_blank_lines(form):
    text = form(sample("rinex/fragments/p1011500.20o"))
    for changed in (text.replace(b"\n", b"\r\n"), text + b"\n\n\n"):
        np.testing.assert_array_equal(gps(changed), gps(text))
        assert read_observations(changed, "f", ()).cut_off_line is None


@pytest.mark.usefixtures("both_inputs")
def test_a_header_in_mid_file_reorders_the_types(form):
    plain = sample("rinex/fragments/p1011500.20o")
    middle = plain.index(b"\n 20  5 29", len(plain) // 2) + 1
    types = b"     7    C1    L2    L1    P2    P1    S1    S2".ljust(60) + b"# / TYPES OF OBSERV\n"
    changed = form(plain[:middle] + b" " * 28 + b"4  1\n" + types + plain[middle:])
    before = len(gps(plain[:middle]))
    np.testing.assert_array_equal(gps(changed)[:before], gps(plain)[:before])
    np.testing.assert_array_equal(gps(changed)[before:], gps(plain, ("L1", "C1", "L2"))[before:])


@pytest.mark.usefixtures("both_inputs")
def test_a_bad_number_is_reported_with_its_line(form):
    lines = form(sample("rinex/fragments/p1011500.20o")).split(b"\n")
    number = next(n for n in range(200, 260) if len(lines[n].split()) >= 5 and b"G" not in lines[n])
    lines[number] = lines[number][:3] + b"x" + lines[number][4:]
    try:
        (message,) = read_observations(b"\n".join(lines), "day", ["L1"]).damage
    except InputError as error:  # in so short a Hatanaka file, the satellite's pass is too much
        message = str(error)
    assert f"line {number + 1}: cannot read L1" in message


@pytest.mark.real_data
def test_other_signals_stand_in_and_are_named():
    text = text_of("rinex/fragments/P43300USA_R_20190012056_17M_15S_MO.crx")
    assert read_signals(text, "f").names.endswith(" L1C L2W")
    assert read_signals(text.replace(b" L2W ", b" D2W ", 1), "f").names.endswith(" L1C L2L")
