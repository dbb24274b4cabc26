"""The signals whose strength gives a reflector height, and their wavelengths."""

from datetime import date

from nmri.core.constants import FREQUENCIES, SPEED_OF_LIGHT

# How a receiver tracked GPS's L2.
CIVIL, SEMI_CODELESS, UNKNOWN = "civil", "semi-codeless", "unknown"

# Carrier frequencies [Hz], from each system's interface control document.
SIGNALS: dict[str, dict[str, float]] = {
    "G": FREQUENCIES,
    "R": {"L1": 1602e6, "L2": 1246e6, "L3": 1202.025e6, "L1OC": 1600.995e6, "L2OC": 1248.06e6},
    "E": {"E1": 1575.42e6, "E5a": 1176.45e6, "E5b": 1207.14e6, "E5": 1191.795e6, "E6": 1278.75e6},
    "C": {
        "B1I": 1561.098e6,
        "B1C": 1575.42e6,
        "B2a": 1176.45e6,
        "B2b": 1207.14e6,  # which BeiDou-2's B2I shares
        "B2": 1191.795e6,
        "B3": 1268.52e6,
    },
}
_CHANNEL_STEPS = {("R", "L1"): 562.5e3, ("R", "L2"): 437.5e3}  # Hz
# Of R01 to R24. Navigation files and headers from this day to October 2025 all agree on them.
_CHANNELS = (1, -4, 5, 6, 1, -4, 5, 6, -2, -7, 0, -1, -2, -7, 0, -1, 4, -3, 3, 2, 4, -3, 3, 2)
_CHANNELS_SINCE = date(2018, 7, 29)


def signal_wavelength(system: str, signal: str, channel: int = 0) -> float:
    """Return the wavelength [m]. The channel, from −7 to 6, matters to GLONASS's L1 and L2."""
    step = _CHANNEL_STEPS.get((system, signal), 0.0)
    return SPEED_OF_LIGHT / (SIGNALS[system][signal] + channel * step)


def usual_channels(day: date | None) -> dict[int, int]:
    """Return each GLONASS satellite's channel on a day, or nothing if that is not known."""
    return dict(enumerate(_CHANNELS, 1)) if day and day >= _CHANNELS_SINCE else {}
