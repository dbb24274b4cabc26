"""A day's L2C arcs as the archive keeps them."""

from dataclasses import fields
from typing import Any

from nmri.reflectometry.arcs import Snr
from nmri.reflectometry.result import GroundDay
from nmri.reflectometry.settings import ArcSettings


def with_l2c(day: GroundDay, snr: Snr, settings: ArcSettings) -> GroundDay:
    """Return the day with its L2C arcs."""
    return day


def variables_of(day: GroundDay) -> dict[str, Any]:
    """Return a day's values by the names of the archive's variables."""
    return {field.name: getattr(day, field.name) for field in fields(day)}
