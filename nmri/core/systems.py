"""The satellite systems, and one number for each of their satellites.

Inside nmri a satellite's number tells its system, as in SNR files: GPS has 1 to 99, GLONASS 101 to
199, Galileo 201 to 299 and BeiDou 301 to 399. Users see the system's letter and its own number.
"""

from enum import IntFlag

SYSTEM_LETTERS = "GREC"  # RINEX's, in the order of their numbers and of the store's axis
SYSTEM_NAMES = {"G": "GPS", "R": "GLONASS", "E": "Galileo", "C": "BeiDou"}
NUMBERS_PER_SYSTEM = 100


class SystemBits(IntFlag):
    """A set of systems, as the store keeps it."""

    GPS = 1
    GLONASS = 2
    GALILEO = 4
    BEIDOU = 8


def bits_of(systems: str) -> int:
    """Return the `SystemBits` of some systems' letters."""
    return sum(1 << SYSTEM_LETTERS.index(letter) for letter in set(systems))


def offset_of(system: str) -> int:
    """Return what is added to a satellite's number in its system, such as 200 for `E`."""
    return NUMBERS_PER_SYSTEM * SYSTEM_LETTERS.index(system)


def system_of(satellite: int) -> str:
    """Return the letter of a satellite's system, such as `E` for 205."""
    return SYSTEM_LETTERS[satellite // NUMBERS_PER_SYSTEM]


def satellite_name(satellite: int) -> str:
    """Return a satellite's name in RINEX, such as `E05` for 205."""
    return f"{system_of(satellite)}{satellite % NUMBERS_PER_SYSTEM:02}"


def satellite_number(name: str) -> int:
    """Return the number of a satellite's name in RINEX, such as 205 for `E05`."""
    return offset_of(name[0]) + int(name[1:])


def in_usual_order(systems: str) -> str:
    """Return the letters in capitals, once each and in the order of `SYSTEM_LETTERS`.

    Raises:
        ValueError: There is no letter, or one that is not a system's.
    """
    letters = set(systems.upper()) - set(", ")
    if not letters or not letters <= set(SYSTEM_LETTERS):
        known = ", ".join(f"{letter} for {name}" for letter, name in SYSTEM_NAMES.items())
        raise ValueError(f"{systems!r} is not a choice of systems; the letters are {known}")
    return "".join(letter for letter in SYSTEM_LETTERS if letter in letters)
