"""Lasting jumps in a series that should hold its level. This project's own method.

Unlike MP1rms, the receiver's noise and the difference between two systems have little season. So a
month on either side of a day can be compared, and no second year is needed. What a real series
does besides is not known, so each jump is judged against the series' own ordinary ones.

Values are logarithms or shares, so sizes are shares.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Bools, Floats, Ints, median
from nmri.vegetation.series import centred_median, robust_sigma, running_mean, window_sum

# Clean days to each side of a jump: the fewest, those that give its size, and those that it lasts.
FEWEST, SIDE, _LASTS = 12, 20, 90
_LEAST_WANDER, _UNKNOWN_WANDER = 0.003, 0.01  # between two months, in a long and a short record
_ENOUGH_TO_KNOW_WANDER = 100  # clean days
_LONG_GAP_DAYS, _UNKNOWN_ACROSS_GAP, _DRIFT_A_DAY = 60, 0.02, 0.00005
_YEAR, _SEASON_MARGIN = 365, 45  # days


class Jump(NamedTuple):
    day: int  # the first at the new level
    size: float
    score: float  # its size in standard errors
    clarity: float  # its size in the scatter of a day, which tells how sure the day is


def lasting_jumps(
    values: Floats, clean: Bools, stretches: Sequence[slice], least: float, sigmas: float
) -> list[Jump]:
    """Return the jumps within `stretches` that reach both `least` and `sigmas` standard errors.

    Only `clean` days show a jump, and the others help to date it. A ramp is no jump. Nor is an
    excursion that ends within some weeks, or that comes and goes with the seasons.
    """
    records = [_Record(values, clean, stretch) for stretch in stretches]
    records = [record for record in records if record.days.size >= 2 * FEWEST]
    found = []
    for record in records:
        usual = np.concatenate([np.zeros(0), *(r.means for r in records if r is not record)])
        waiting, own = np.nan_to_num(abs(record.means)), list[Jump]()
        # A jump spoils the means around it, so the medians have the last word on what is ordinary.
        floor = max(least, sigmas * median(waiting[waiting > 0]) / 2)
        while waiting[place := int(waiting.argmax())] >= floor:
            waiting[max(place - SIDE, 0) : place + SIDE] = 0
            jump = record.jump_near(place, usual)
            if jump and abs(jump.size) >= least and jump.score >= sigmas:
                places = record.days.searchsorted([jump.day, *(other.day for other in own)])
                if (abs(places[1:] - places[0]) >= FEWEST).all():  # else it was found already
                    own.append(jump)
        found += own
    return sorted(found)


class _Record:
    """The clean days of one stretch. A place is an index into them."""

    def __init__(self, values: Floats, clean: Bools, stretch: slice) -> None:
        self._values = values
        self.days: Ints = stretch.start + np.flatnonzero(
            clean[stretch] & ~np.isnan(values[stretch])
        )
        if self.days.size < 2 * FEWEST:
            return
        y = values[self.days]
        self._scatter = max(robust_sigma(np.diff(y)) / np.sqrt(2), 1e-4)
        smooth = centred_median(y, 5)
        self._y = smooth + (y - smooth).clip(-2.5 * self._scatter, 2.5 * self._scatter)
        count, total = (
            window_sum(np.concatenate([np.zeros(SIDE), term]), 0, SIDE - 1)
            for term in (np.ones(y.size), self._y)
        )
        mean = total / np.where(count >= FEWEST, count, np.nan)
        self.means: Floats = mean[SIDE:] - mean[:-SIDE]  # after each place less before it

    def jump_near(self, rough: int, elsewhere: Floats) -> Jump | None:
        """The jump about a place. `elsewhere` has the `means` of the other stretches."""
        day = self._exact_day(rough)
        place = int(self.days.searchsorted(day))
        if not FEWEST <= place <= self.days.size - FEWEST:
            return None
        before, after = self._sides(place, SIDE)
        size = median(after) - median(before)
        long_before, long_after = map(median, self._sides(place, _LASTS))
        lasting = (long_after - median(before), median(after) - long_before)
        if min(np.sign(size) * np.array(lasting)) <= abs(size) / 2:
            return None
        if self._is_ramp(place) or self._is_seasonal(place, size):
            return None
        size = float(after.mean() - before.mean() + size) / 2
        sigma = self._sigma(place, elsewhere)
        return Jump(day, size, abs(size) / sigma, abs(size) / self._scatter)

    def _sides(self, place: int, length: int) -> tuple[Floats, Floats]:
        return self._y[max(place - length, 0) : place], self._y[place : place + length]

    def _exact_day(self, rough: int) -> int:
        old, new = map(median, self._sides(rough, SIDE))

        def split(days: Ints) -> Ints:
            """The two days between which the old level best gives way to the new."""
            cost = np.cumsum(abs(self._values[days] - old) - abs(self._values[days] - new))[:-1]
            return days[cost.argmin() :][:2]

        # The clean days decide, and the others only choose a day between two of them.
        first, last = split(self.days[max(rough - FEWEST, 0) : rough + FEWEST])
        return int(split(first + np.flatnonzero(~np.isnan(self._values[first : last + 1])))[1])

    def _is_ramp(self, place: int) -> bool:
        """Whether a line through the clean days explains more of them than a step does."""
        before, after = self._sides(place, SIDE)
        y = np.concatenate([before, after])
        line = np.arange(y.size) - (y.size - 1) / 2
        step = (np.arange(y.size) >= before.size) - after.size / y.size
        return bool((line @ y) ** 2 / (line @ line) > (step @ y) ** 2 / (step @ step))

    def _is_seasonal(self, place: int, size: float) -> bool:
        """Whether a like jump lies a year away, and the one is undone before the other comes."""
        shares, apart = self.means / size, self.days - self.days[place]
        for ahead in (apart, -apart):
            recurs = (shares[abs(ahead - _YEAR) <= _SEASON_MARGIN] > 0.5).any()
            if recurs and (shares[(ahead > 0) & (ahead < _YEAR)] < -0.5).any():
                return True
        return False

    def _sigma(self, place: int, elsewhere: Floats) -> float:
        """How far the level ordinarily moves between two such months."""
        first, stop = max(place - SIDE, 0), min(place + SIDE, self.days.size)
        others = np.concatenate([self.means[:first], self.means[stop:], elsewhere])
        sizes = abs(others[~np.isnan(others)])
        wander = _LEAST_WANDER if sizes.size >= _ENOUGH_TO_KNOW_WANDER else _UNKNOWN_WANDER
        white = self._scatter * np.sqrt(1 / (place - first) + 1 / (stop - place))
        sigma = float(np.fmax(np.hypot(white, wander), median(sizes) / 0.675))
        lag = round(self.days[place:stop].mean() - self.days[first:place].mean())
        if lag <= _LONG_GAP_DAYS:
            return sigma
        return max(sigma, self._change_over(lag, int(self.days[place])))

    def _change_over(self, lag: int, day: int) -> float:
        """The ordinary change in `lag` days, where those do not include `day`."""
        series = np.full(self._values.size, np.nan)
        series[self.days] = self._y
        smooth = running_mean(series, SIDE // 2, min_days=5)
        changes = abs(smooth[lag:] - smooth[:-lag])
        changes[max(day - lag - SIDE // 2, 0) : day + SIDE // 2] = np.nan
        known = changes[~np.isnan(changes)]
        if known.size < SIDE:
            return float(np.hypot(_UNKNOWN_ACROSS_GAP, _DRIFT_A_DAY * lag))
        return median(known) / 0.675
