"""The start, peak and end of each growing season. This project's own method."""

import numpy as np

from nmri.core.arrays import Bools, Dates, Floats
from nmri.vegetation.result import Season
from nmri.vegetation.series import YEAR, padded, quantile, running_mean, spread, usual_year
from nmri.vegetation.settings import IndexSettings
from nmri.vegetation.variants import interpolated

_SEASON_IN_NOISES = 2.0  # a smaller rise of the smoothed index is no season
_MIN_COVERAGE = 0.8  # of the days on one side of the peak
_LOW_QUANTILE = 0.2  # of a side; its very lowest day is an accident
_SEEN_DAYS = 7  # farther from any value, the smoothed index is mere interpolation
_PAST_PEAK_DAYS = 20
_PEAK_WANDERS_DAYS = 100  # a high farther from the usual peak is likelier to be snow


def seasons_of(
    nmri: Floats,
    dates: Dates,
    measured: Bools,
    provisional: Bools,
    noise: float,
    settings: IndexSettings,
) -> list[Season]:
    """The seasons of a daily index whose typical day has that `noise`."""
    smooth = interpolated(nmri, measured, 7, settings.max_outage_days)
    least = _SEASON_IN_NOISES * noise
    return find_seasons(smooth, dates, ~np.isnan(nmri), provisional, least, settings.season_share)


def find_seasons(
    smooth: Floats,
    dates: Dates,
    kept: Bools,
    provisional: Bools,
    least_amplitude: float,
    share: float,
) -> list[Season]:
    """One season for each growing year of a smoothed NMRI.

    A growing year runs from the station's usual low to the next, and is named for the calendar
    year of its usual peak. A season starts and ends where the index passes `share` of the way
    from that side's low to the peak. A side that is partly unknown gets no date, and nor does
    one that passes its threshold among dropped days.
    """
    if np.isnan(smooth).all():
        return []
    low_day, peak_day = _usual_low_and_peak(smooth, dates)
    longer = padded(smooth, 2 * 366, 2 * 366)
    is_seen = np.pad(spread(kept, _SEEN_DAYS, _SEEN_DAYS), 2 * 366)
    found = []
    for opening in np.arange(low_day - YEAR, smooth.size, YEAR).round().astype(int).tolist():
        days = slice(opening + 2 * 366, opening + 2 * 366 + 365)
        marks = _season(longer[days], is_seen[days], round((peak_day - low_day) % YEAR), share)
        if marks is not None and marks[-1] >= least_amplitude:
            found.append((opening, *marks))
    if not found:
        return []

    openings, start, peak, end, amplitude = np.array(found).T
    measures = np.array([start, peak, end, end - start, amplitude])
    count = np.count_nonzero(~np.isnan(measures), axis=1, keepdims=True)
    means = np.nansum(measures, axis=1, keepdims=True) / np.where(count > 1, count, np.nan)
    # Leap years move a date by a day, so a usual peak at New Year would fall now in one year and
    # now in the other. Years are counted from the first peak instead.
    first_year = (dates[0] + peak_day).item().year
    when = dates[0] + (openings + measures[:3]).astype("timedelta64[D]")  # NaN becomes no date
    seasons = []
    for row, opening in enumerate(openings.astype(int).tolist()):
        year = first_year + round((opening + (peak_day - low_day) % YEAR - peak_day) / YEAR)
        is_provisional = bool(provisional[max(opening, 0) : opening + 365].any())
        (first, top, last), (length, size) = when[:, row], measures[3:, row].tolist()
        anomalies = (measures[:, row] - means[:, 0]).tolist()
        seasons.append(Season(year, first, top, last, length, size, is_provisional, *anomalies))
    return seasons


def _usual_low_and_peak(smooth: Floats, dates: Dates) -> tuple[int, int]:
    """As days from the first date. The low is the middle of the bare season, whose lowest day is
    an accident."""
    two_years = dates[0] + np.arange(max(dates.size, 730))
    usual = usual_year(padded(smooth, 0, two_years.size - dates.size), two_years)
    broad = running_mean(np.tile(usual[:365], 3), 45)[365:730]
    return int(np.argmin(broad.round(7))), int(np.argmax(usual[:365].round(7)))


def _season(
    year: Floats, is_seen: Bools, usual_peak: int, share: float
) -> tuple[float, float, float, float] | None:
    """Start, peak and end as days of the growing year, and the amplitude."""
    if np.isnan(year[usual_peak]):
        return None
    first = max(usual_peak - _PEAK_WANDERS_DAYS, 0)
    in_season = year[first : usual_peak + _PEAK_WANDERS_DAYS + 1].round(7)
    peak = first + int(np.fmax(in_season, -np.inf).argmax())
    around = year[max(peak - _PAST_PEAK_DAYS, 0) : peak + _PAST_PEAK_DAYS + 1]
    if np.isnan(around).any() or around.size <= 2 * _PAST_PEAK_DAYS:
        return None  # the real peak may lie where nothing is known
    (rise, low_before), (fall, low_after) = (
        _side(year[side], is_seen[side], share)
        for side in (slice(peak, None, -1), slice(peak, None))
    )
    lows = [low for low in (low_before, low_after) if not np.isnan(low)]
    return (peak - rise, peak, peak + fall, year[peak] - sum(lows) / len(lows)) if lows else None


def _side(from_peak: Floats, is_seen: Bools, share: float) -> tuple[float, float]:
    """The days from the peak until the index falls to the threshold, and this side's low."""
    known = from_peak[~np.isnan(from_peak)]
    if (from_peak.size - known.size) / from_peak.size > 1 - _MIN_COVERAGE:
        return np.nan, np.nan
    low = quantile(known, _LOW_QUANTILE)
    reached = int((from_peak > low + share * (from_peak[0] - low)).argmin())
    return reached if is_seen[reached] and not np.isnan(from_peak[reached]) else np.nan, low
