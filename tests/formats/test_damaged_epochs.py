"""Damage in mid-file costs what it touches, names its line, and never changes a value."""

import random

import hatanaka
import numpy as np
import pytest
from support.data import case

from nmri.errors import InputError
from nmri.formats.observations import read_observations
from nmri.formats.signals import read_epochs

TYPES = {2: ("L1", "L2", "C1", "P1", "P2", "S1", "S2"), 3: ("C1C", "L1C", "S1C", "L2W", "S2W")}
TYPES[4] = TYPES[3]
N_EPOCHS, HIT = 200, 100
NAMES = [f"G{n:02}" for n in range(1, 13)] + ["R01", "G20"]


def record(content, label):
    return f"{content:60}{label}"


def types_record(version, types, count=None):
    count = count or len(types)
    if version == 2:
        return record(f"{count:6}" + "".join(f"{t:>6}" for t in types), "# / TYPES OF OBSERV")
    return "\n".join(
        record(f"{s}{count:5} " + " ".join(types), "SYS / # / OBS TYPES") for s in "GR"
    )


def header(version, count=None):
    first = record(f"{version:9.2f}{'':11}{'OBSERVATION DATA':20}M", "RINEX VERSION / TYPE")
    listed = types_record(version, TYPES[version], count)
    return [first, *listed.split("\n"), record("", "END OF HEADER")]


def epoch(version, number):
    """The lines of an epoch. Its last satellite has only the first three types."""
    stamp = f"  3 16{number // 120:3}{number // 2 % 60:3}{number % 2 * 30:11.7f}  0{len(NAMES):3}"
    lines = [f"> 2016{stamp}"]
    if version == 2:
        lines = [f" 16{stamp}" + "".join(NAMES[:12]), " " * 32 + "".join(NAMES[12:])]
    chance = random.Random(number)
    for index, name in enumerate(NAMES):
        cells = [
            f"{2e7 + 1e6 * index + 1e5 * column + 700 * number + chance.uniform(0, 9):14.3f}  "
            for column in range(3 if name == "G20" else len(TYPES[version]))
        ]
        parts = [cells[:5], cells[5:]] if version == 2 else [[name, *cells]]
        lines += ["".join(part).rstrip() for part in parts]
    return lines


def lines_of(version, damage=list, hit=(HIT,), n_epochs=N_EPOCHS):
    epochs = (epoch(version, n) for n in range(n_epochs))
    body = (damage(lines) if n in hit else lines for n, lines in enumerate(epochs))
    return header(version) + [line for lines in body for line in lines]


def joined(lines):
    return ("\n".join(lines) + "\n").encode("latin-1")


def read(lines, version, types=None):
    return read_observations(joined(lines), "day", types or TYPES[version])


def lost_values(found, version):
    """Epoch, PRN and type of each value that is gone. Those that are left must be right."""
    clean = read(lines_of(version), version, found.types)
    assert not clean.damage
    places = {key: row for row, key in enumerate(zip(clean.time, clean.prn, strict=True))}
    rows = [places[key] for key in zip(found.time, found.prn, strict=True)]
    is_there = ~np.isnan(found.values)
    np.testing.assert_array_equal(found.values[is_there], clean.values[rows][is_there])
    gone = ~np.isnan(clean.values)
    gone[rows] &= ~is_there
    return {
        (int(clean.time[row] - clean.time[0]) // 30, int(clean.prn[row]), found.types[column])
        for row, column in np.argwhere(gone)
    }


def lost_epochs(found, version):
    return {number for number, _, _ in lost_values(found, version)}


def line_of_hit(version):
    return len(header(version)) + HIT * len(epoch(version, 0)) + 1


def replaced(index, change):
    return lambda lines: [*lines[:index], change(lines[index]), *lines[index + 1 :]]


WHOLE_EPOCH = {
    "a line lost": lambda lines: lines[:4] + lines[5:],
    "the second line lost": lambda lines: lines[:1] + lines[2:],
    "only the epoch line left": lambda lines: lines[:1],
    "a line twice": lambda lines: lines[:5] + lines[4:],
    "two lines twice": lambda lines: lines[:6] + lines[4:],
    "noise among the lines": lambda lines: [*lines[:4], "NO CARRIER", *lines[4:]],
    "two lines run together": lambda lines: [*lines[:4], lines[4] + lines[5], *lines[6:]],
    "a count too high": replaced(0, lambda line: line.replace("0 14", "0 15")),
    "a count far too high": replaced(0, lambda line: line.replace("0 14", "0914")),
    "a count too low": replaced(0, lambda line: line.replace("0 14", "0 12")),
    "a garbled date": replaced(0, lambda line: line.replace(" 3 16", " 3 \xff6")),
    "a cut epoch line": replaced(0, lambda line: line[:12]),
    "a garbled name": lambda lines: [line.replace("G05", "G?5") for line in lines],
}


@pytest.mark.parametrize("version", [2, 3, 4])
@pytest.mark.parametrize("name", WHOLE_EPOCH)
def test_a_damaged_epoch_goes_whole_and_its_neighbours_stay(name, version):
    found = read(lines_of(version, WHOLE_EPOCH[name]), version)
    assert lost_epochs(found, version) == {HIT}
    assert np.unique(found.time).size == N_EPOCHS - 1
    (warning,) = found.damage
    assert warning.startswith(f"line {line_of_hit(version)}: ") and warning.isascii()


@pytest.mark.parametrize(("version", "epoch_lines"), [(2, 2), (3, 1)])
def test_without_its_epoch_line_an_epoch_takes_the_one_above_along(version, epoch_lines):
    """Nothing shows that the loss did not begin in the middle of the one above."""
    found = read(lines_of(version, lambda lines: lines[epoch_lines:]), version)
    assert lost_epochs(found, version) == {HIT - 1, HIT}


@pytest.mark.parametrize("version", [2, 3])
def test_noise_between_epochs_costs_nothing(version):
    found = read(lines_of(version, lambda lines: ["NO CARRIER", *lines]), version)
    assert not lost_values(found, version) and "'NO CARRIER'" in found.damage[0]


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("garble", ["*" * 14, "  2130#000.123", "   2130000.12 "])
def test_an_unreadable_number_costs_only_itself(version, garble):
    left = 16 if version == 2 else 19
    damage = replaced(2, lambda line: line[:left] + garble + line[left + 14 :])
    found = read(lines_of(version, damage), version)
    assert lost_values(found, version) == {(HIT, 1 if version == 2 else 2, TYPES[version][1])}
    assert found.damage[0].startswith(f"line {line_of_hit(version) + 2}: cannot read L")


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    "change",
    [lambda line: line[:25], lambda line: line[:8] + line[9:], lambda line: line[:8] + line[7:]],
    ids=["cut short", "a digit lost", "a digit twice"],
)
def test_numbers_out_of_their_columns_are_not_taken(version, change):
    found = read(lines_of(version, replaced(2, change)), version)
    assert len({(number, prn) for number, prn, _ in lost_values(found, version)}) == 1
    assert len(found.damage) == 1


def test_a_writer_may_always_give_two_decimals():
    damage = lambda lines: [lines[0], *(f"{x[:3]} {x[3:16]}{x[17:]}" for x in lines[1:])]  # noqa: E731
    found = read(lines_of(3, damage, range(N_EPOCHS)), 3)
    np.testing.assert_allclose(found.values, read(lines_of(3), 3).values, rtol=0, atol=0.01)
    assert not found.damage


def test_ruined_strengths_cost_no_other_type_and_warnings_are_few():
    damage = lambda lines: [lines[0], *(x[:35] + "*" * 14 + x[49:] for x in lines[1:])]  # noqa: E731
    lines = lines_of(3, damage, range(N_EPOCHS))
    found = read(lines, 3)
    assert {name for _, _, name in lost_values(found, 3)} == {"S1C"}
    assert len(found.damage) == 6 and "2,600 places" in found.damage[-1]
    assert not read(lines, 3, ["L1C"]).damage


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(("n_epochs", "bearable"), [(200, 10), (6, 2)])
def test_much_damage_is_refused(version, n_epochs, bearable):
    def with_losses(count):
        lines = lines_of(version, WHOLE_EPOCH["a line lost"], range(1, count + 1), n_epochs)
        return read(lines, version)

    assert np.unique(with_losses(bearable).time).size == n_epochs - bearable
    with pytest.raises(InputError, match=r"day, line \d+: .*fewer lines.*the limit is 5%"):
        with_losses(bearable + 1)


def test_many_unreadable_phases_are_refused():
    damage = lambda lines: [lines[0], *(x[:19] + "*" * 14 + x[33:] for x in lines[1:])]  # noqa: E731
    with pytest.raises(InputError, match=r"cannot read L1C; .* costs 10% of the epochs"):
        read(lines_of(3, damage, range(20)), 3)


def test_new_types_just_after_damage_are_not_passed_over():
    swapped = ("L2", "L1", *TYPES[2][2:6], "S5")
    event = [" " * 28 + "?  1", types_record(2, swapped)]
    found = read(lines_of(2, lambda lines: lines[:-3] + event), 2)
    clean = read(lines_of(2), 2)
    assert found.column("L2")[-1] == clean.column("L1")[-1]
    assert found.declared == {*TYPES[2], "S5"}


def test_an_event_with_too_high_a_count_takes_no_epochs():
    event = [" " * 28 + "4 31", record("hello", "COMMENT")]
    assert not lost_values(read(lines_of(2, lambda lines: event + lines), 2), 2)


@pytest.mark.parametrize("version", [2, 3])
def test_a_list_of_types_longer_than_its_count_is_taken_if_the_epochs_fill_it(version):
    size, count = len(header(version)), len(TYPES[version])
    body = lines_of(version)[size:]
    found = read(header(version, count - 1) + body, version)
    assert not lost_values(found, version) and found.damage[0].startswith("line 2: ")
    first, *_, last = header(version)
    too_many = types_record(version, ("D1", *TYPES[version]), count)
    with pytest.raises(InputError, match=r"line 2: .*the epochs have no S2"):
        read([first, too_many, last, *body], version)


@pytest.mark.parametrize("version", [2, 3])
def test_the_head_of_a_damaged_file_gives_its_epochs(version):
    text = joined(lines_of(version, WHOLE_EPOCH["a line lost"], (3,)))
    whole, head = read_epochs(text, "day"), read_epochs(text[: 128 << 10], "day")
    assert head.size > 50 and np.array_equal(head, whole[: head.size])


def compact(version, restart=None):
    text = hatanaka.rnx2crx(joined(lines_of(version)), reinit_every_nth=restart)
    return text.decode().splitlines()


def first_satellite(version, number):
    """The index of an epoch's first line of differences."""
    return 2 + len(header(version)) + number * (2 + len(NAMES)) + 2


@pytest.mark.parametrize("version", [2, 3])
def test_a_garbled_difference_costs_the_later_fields_until_they_restart(version):
    at = first_satellite(version, HIT + 3)
    first, second, rest = compact(version, 10)[at].split(" ", 2)
    lines = replaced(at, lambda _: f"{first} {second}x{rest}")(compact(version, 10))
    found = read(lines, version)
    expected = {(n, 1, name) for n in range(HIT + 3, HIT + 10) for name in TYPES[version][1:]}
    assert lost_values(found, version) == expected
    assert len(found.damage) == 1 and found.damage[0].startswith(f"line {at + 1}: ")
    for name in TYPES[version]:
        np.testing.assert_array_equal(read(lines, version, [name]).column(name), found.column(name))


@pytest.mark.parametrize("version", [2, 3])
def test_a_line_of_differences_cut_short_is_found_out_by_the_next(version):
    at = first_satellite(version, HIT + 3)
    lines = replaced(at, lambda line: line[:2])(compact(version, 10))
    found = read(lines, version, TYPES[version][:1])
    assert lost_epochs(found, version) == set(range(HIT + 3, HIT + 10)) and found.damage


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("copies", [0, 2])
def test_any_lost_or_doubled_hatanaka_line_costs_no_more_than_to_the_restart(version, copies):
    clean = compact(version, 5)
    for at in range(first_satellite(version, HIT) - 1, first_satellite(version, HIT + 5) - 2):
        found = read(clean[:at] + [clean[at]] * copies + clean[at + 1 :], version)
        assert lost_epochs(found, version) <= set(range(HIT, HIT + 5)), at
        assert found.damage, at


@pytest.mark.parametrize("version", [2, 3])
def test_without_a_restart_a_lost_hatanaka_line_costs_the_rest(version):
    early, late = compact(version), compact(version)
    del early[first_satellite(version, HIT)], late[first_satellite(version, N_EPOCHS - 4)]
    assert lost_epochs(read(late, version), version) == set(range(N_EPOCHS - 4, N_EPOCHS))
    with pytest.raises(InputError, match="costs 50% of the epochs"):
        read(early, version)


@pytest.mark.real_data
def test_a_real_epoch_that_lacks_a_satellite():
    text = case("09-short-epoch/one-missing/esbc1770.20o").read_bytes()
    found = read_observations(text, "day", ["C1C"])
    assert np.unique(found.time).size == text.count(b"\n>") - 1 and len(found.damage) == 1
