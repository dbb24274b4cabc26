"""Reading several systems in one pass."""

import hatanaka
import numpy as np
import pytest
from support.data import text_of
from support.four_systems import CHANNELS, TYPES, measured, rinex

from nmri.errors import InputError
from nmri.formats.observations import read_observations, read_systems
from nmri.formats.rinex_header import read_header

FORMS = {"plain": lambda text: text, "hatanaka": hatanaka.rnx2crx}
both_forms = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


def assert_same(one, other):
    for name in ("time", "prn", "values"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))


@pytest.mark.real_data
@pytest.mark.parametrize(
    "name",
    [
        "ab430140.18o.zip",
        "P43300USA_R_20190012056_17M_15S_MO.crx",
        "KMS300DNK_R_20221591000_01H_30S_MO.crx",
    ],
)
def test_one_pass_gives_what_a_pass_for_each_system_does_in_both_forms(name):
    plain = hatanaka.decompress(text_of(f"rinex/fragments/{name}"))
    declared = read_header(plain, name)[0].types
    types = {system: declared[system][n:] for n, system in enumerate("GREC")}
    for form in FORMS.values():
        found, errors = read_systems(form(plain), name, types)
        assert not errors and all(found[system].time.size for system in "GRE")
        for system, own in found.items():
            assert_same(own, read_observations(plain, name, types[system], system))


def test_the_header_gives_glonass_channels_and_passes_over_garbled_ones():
    text = rinex((0, 1)).replace(b"R02 -5", b"R02 ??").replace(b"R03 -4", b"R03 99")
    expected = {100 + prn: channel for prn, channel in CHANNELS.items() if prn not in (2, 3)}
    assert read_header(text, "file")[0].channels == expected


@pytest.mark.parametrize("clock", [("BDT", 14), ("GLO", 18), ("GAL", 0), ("", 0)])
def test_epochs_come_in_gps_time(clock):
    found, _ = read_systems(rinex((1, 2), clock=clock), "file", TYPES)
    for system in TYPES:
        assert_same(found[system], read_observations(rinex((1, 2)), "file", TYPES[system], system))


def test_a_scale_factor_is_for_its_own_system():
    scale = f"{'E   10  1 L5Q':60}SYS / SCALE FACTOR\n".encode()
    end = b" " * 60 + b"END OF HEADER"
    before, after = (
        read_systems(text, "file", TYPES)[0]
        for text in (rinex((0, 1)), rinex((0, 1)).replace(end, scale + end))
    )
    np.testing.assert_array_equal(after["E"].values, before["E"].values / [1, 1, 10])
    assert_same(after["G"], before["G"])


def garbled(text, is_chosen):
    """The text with a letter in the first number of the chosen lines of Galileo."""
    body = text.index(b"END OF HEADER")
    lines, names = text[body:].split(b"\n"), []
    if b"CRINEX" in text[:80]:  # its lines have no names, but they follow the plain ones
        for line in hatanaka.crx2rnx(text).split(b"END OF HEADER")[1].split(b"\n"):
            names += [b">", b"clock"] if line.startswith(b">") else [line[:3]]
    own = [n for n, name in enumerate(names or lines) if name.startswith(b"E") and n]
    for n in (n for place, n in enumerate(own) if is_chosen(place)):
        at = 2 if names else 10
        lines[n] = lines[n][:at] + b"x" + lines[n][at + 1 :]
    return text[:body] + b"\n".join(lines)


@both_forms
def test_much_damage_in_another_system_costs_that_system_alone(form):
    whole, result = measured(), measured(garbled(form(rinex()), lambda place: place % 5 == 0))
    assert (result.teqc.rms, result.status) == (whole.teqc.rms, whole.status)
    assert result.of_system("C") == whole.of_system("C") and np.isnan(result.of_system("E").rms)
    (warning,) = result.warnings
    assert "no value for Galileo" in warning and "cannot read C1C" in warning


@both_forms
def test_a_little_damage_in_another_system_is_left_out_and_named(form):
    whole, result = measured(), measured(garbled(form(rinex()), lambda place: place == 3000))
    assert (
        result.of_system("E").n_obs < whole.of_system("E").n_obs and result.arc.rms == whole.arc.rms
    )
    (warning,) = result.warnings
    assert "for Galileo, line" in warning


@pytest.mark.parametrize("systems", ["G", "GREC"])
def test_an_unreadable_header_record_of_another_system_costs_that_system_alone(systems):
    result = measured(rinex().replace(b"E    3 C1C", b"E    9 C1C"), systems=systems)
    assert result.teqc.rms == measured().teqc.rms and np.isnan(result.of_system("E").rms)
    assert any("announces 9 types" in text for text in result.warnings) == (systems != "G")


def test_an_unreadable_header_record_of_gps_is_an_error():
    with pytest.raises(InputError, match="announces 9 types"):
        measured(rinex((0, 1)).replace(b"G    3 C1C", b"G    9 C1C"))


def test_types_that_a_joined_file_brings_in_mid_day_are_read():
    morning = rinex((0, 2), keep=lambda _, name: name[0] != "E").replace(
        b"E    3 C1C", b"J    3 C1C"
    )
    expected = measured(rinex(keep=lambda second, name: name[0] != "E" or second >= 7200))
    assert measured(morning + rinex((2, 24))).of_system("E") == expected.of_system("E")
