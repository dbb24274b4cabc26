"""What the stand-ins serve: stations, their files, and weather in closed form."""

import re
from datetime import UTC, date, datetime, timedelta
from functools import cache

import numpy as np
import pandas as pd

from nmri.core.constants import EARTH_ROTATION, WEEK_SECONDS
from nmri.core.geodesy import Position, to_cartesian
from nmri.core.gpstime import start_of
from nmri.core.records import Equipment
from nmri.formats.rinex_header import SIMULATED_COMMENT
from nmri.simulate import daily
from nmri.simulate.signals import Tracks, constellation, record_day
from nmri.simulate.writers import hatanaka_rinex, navigation_rinex
from support import writers
from support.data import published_p041, shared
from support.navigation import mixed_file
from support.needs import cache_by_input, has_real_data

PLACES = {
    "P041": Position(39.94949, -105.19427, 1728.8),
    "SM01": Position(39.99, -105.13, 1600.0),  # in P041's cells of NLDAS and POWER
    "SM06": Position(63.4, -146.8, 920.0),  # outside NLDAS
}
_MODEL_DAY = date(2008, 6, 1)


def days(first, last):
    return [day.date() for day in pd.date_range(first, last)]


def ago(n_days):
    return datetime.now(UTC).date() - timedelta(days=n_days)


def greenness(day):
    return float(np.exp(-0.5 * ((day.timetuple().tm_yday - 190) / 35) ** 2))


def mp1rms(code, day):
    """A simulated season. P041 has gaps, which are NaN, and with real data its published value."""
    if code == "P041" and has_real_data():
        return published_p041().mp1rms.get(pd.Timestamp(day), np.nan)
    if code == "P041" and day.timetuple().tm_yday in (100, 300):
        return np.nan
    return round(0.3 * (1 - 0.12 * greenness(day)) + 0.0004 * (day.toordinal() * 7 % 5), 6)


def p041_truth(dates):
    """The MP1rms of P041's reports, and the NMRI that belongs to it."""
    if has_real_data():
        return published_p041().reindex(dates)
    rows = [(mp1rms("P041", day), 0.12 * greenness(day)) for day in pd.DatetimeIndex(dates).date]
    return pd.DataFrame(rows, dates, ["mp1rms", "nmri"])


def air(times):
    """°C. A UTC day has a mean of its `air_mean`, and lies within 6 of it."""
    hours = times.astype("datetime64[h]").astype(int)
    return air_mean(times) + 6 * np.sin(2 * np.pi * (hours % 24) / 24)


def air_mean(times):
    return 14 - 8 * np.cos(2 * np.pi * times.astype("datetime64[D]").astype(int) / 365.25)


def rain(times):
    """mm of a day. It all falls in the last hour, so a slip of an hour is a slip of a day."""
    return 3.0 * (times.astype("datetime64[D]").astype(int) % 17 == 0)


def has_snow(times):
    return times.astype("datetime64[M]").astype(int) % 12 == 0


def report(code, day):
    """A teqc report. With real data it is a real one, with another station, date and value."""
    if not has_real_data():
        return writers.teqc_report(code, day, PLACES.get(code, PLACES["SM01"]), mp1rms(code, day))
    text = _model_report().replace("FARB", code).replace("2016 Mar 16", f"{day:%Y %b %d}")
    text = text.replace("0.456409", f"{mp1rms(code, day):.6f}")
    text += "" if code == "P041" else f"{SIMULATED_COMMENT}\n"
    xyz = " ".join(f"{x:.4f}" for x in to_cartesian(PLACES.get(code, PLACES["SM01"])))
    return re.sub(r"(\(xyz\) *: ).*", rf"\g<1>{xyz} (m)", text).encode()


@cache_by_input
def _model_report():
    return shared("teqc/reports/farb0760.16S").read_text()


@cache
def _model_rinex(code, level, receiver):
    site = daily.Site(code, PLACES.get(code, PLACES["SM01"]), daily.PRAIRIE)
    tracks = record_day(site.position, _MODEL_DAY, 0.3 - 0.004 * level, np.random.default_rng(0))
    kept = tracks.time % 300 == 0
    thin = Tracks(
        tracks.time[kept], tracks.prn[kept], {k: v[kept] for k, v in tracks.values.items()}
    )
    return hatanaka_rinex(site, Equipment(receiver), thin)


def rinex(code, day, swapped=False):
    """Simulated Hatanaka text, at one of ten levels of multipath. The sky is the same each day.

    A `swapped` receiver has another name, and reads 0.06 m higher.
    """
    level = 2 * round(4 * greenness(day)) + day.toordinal() % 2 / 4 - 15 * swapped
    text = _model_rinex(code, level, "SIMULATED 2" if swapped else "SIMULATED")
    return text.replace("&08  6  1", f"&{day:%y}{day.month:3}{day.day:3}").encode()


def orbits(day):
    ephemerides = constellation(_MODEL_DAY)
    before = ephemerides["time"] % WEEK_SECONDS
    ephemerides["time"] += start_of(day) - start_of(_MODEL_DAY)
    ephemerides["node"] += EARTH_ROTATION * (ephemerides["time"] % WEEK_SECONDS - before)
    return navigation_rinex(ephemerides).encode()


def mixed_orbits(day):
    return mixed_file(day, orbits(day))


def weather_file(code, day):
    header = [
        ("     2.11           METEOROLOGICAL DATA", "RINEX VERSION / TYPE"),
        (code, "MARKER NAME"),
        ("     3    PR    TD    RI", "# / TYPES OF OBSERV"),
        ("", "END OF HEADER"),
    ]
    times = np.datetime64(day, "h") + np.arange(24)
    rows = [
        f" {day:%y}{day.month:3}{day.day:3}{hour:3}  0  0"
        f"  830.0{warmth + 1:7.1f}{5 * (hour < 4):7.1f}"
        for hour, warmth in enumerate(air(times))
    ]
    return "\n".join([f"{text:60}{label}" for text, label in header] + rows + [""]).encode()


def site_log(code):
    """A site log. With real data it is the recorded one, moved to another station."""
    if not has_real_data():
        return writers.site_log(code, PLACES.get(code, PLACES["SM01"]))
    text = shared("services/sitelog_brux_20200225.log").read_text("latin-1").replace("BRUX", code)
    for axis, value in zip("XYZ", to_cartesian(PLACES.get(code, PLACES["SM01"])), strict=True):
        text = re.sub(rf"({axis} coordinate \(m\) *: ).*", rf"\g<1>{value:.3f}", text)
    # Twenty years earlier, so that its changes start no segment on the days that tests fetch.
    return re.sub(r"(?<=: )20(0[6-9]|1\d)(?=-\d\d-)", lambda m: str(int(m[0]) - 20), text).encode()


class World:
    """Which files there are: for each product, a station's first and last day."""

    def __init__(self):
        always = date(2007, 1, 1), ago(1)
        self.reports = {"P041": always, "SM01": (date(2008, 1, 1), date(2008, 12, 31))}
        self.rinex = {"SM01": always}
        self.long_names = {"SM06": always}
        self.cors = dict.fromkeys(PLACES, always)
        self.weather = {"P041": always}
        self.gaps = set()  # of station and day; the station "brdc" stands for the orbits

    def has(self, product, code, day):
        first, last = product.get(code, (date.max, date.min))
        return first <= day <= last and (code, day) not in self.gaps

    def stations(self, product, day):
        return [code for code in product if self.has(product, code, day)]
