"""MP1 residuals and their RMS, as teqc computes them.

teqc's rule is not published. This one was inferred from its output, and gives its per-epoch
residuals to the printed millimetre. Its oddities are kept on purpose, so that new values join
teqc's history without a step.
"""

import numpy as np

from nmri.core.arrays import Bools, Floats, Ints
from nmri.core.compiled import compiled
from nmri.core.constants import N_SATELLITES

_WINDOW_POINTS = 50
_MAX_GAP = 600.5  # s; the half second is for epochs that lie a little off the second
_SLIP_SIGMAS = 4.0
_MIN_SIGMA = 1.3  # m, twice teqc's expected RMS
# teqc's output places this between 9.2 and 10.8 m. It is taken as twice the usual least limit.
_SECOND_OBSERVATION_LIMIT = 2 * _SLIP_SIGMAS * _MIN_SIGMA


@compiled
def teqc_residuals(time: Floats, prn: Ints, mp1: Floats, gaps_reset: bool) -> Floats:
    """MP1 [m] less the mean of its satellite's last 50 levels.

    Rows are in order of `time` [s], without NaN, and with `prn` from 1 to 32. The window is
    never cleared, so each pass is compared with the end of the one before. In teqc 2019Feb25
    `gaps_reset` the bias; in 2015Nov6 only a slip moves it. A step of whole milliseconds is an
    ordinary slip.
    """
    residuals = np.empty(time.size)
    window = np.zeros((N_SATELLITES + 1, _WINDOW_POINTS))
    total, bias = np.zeros(N_SATELLITES + 1), np.zeros(N_SATELLITES + 1)
    last_time = np.zeros(N_SATELLITES + 1)
    seen = np.zeros(N_SATELLITES + 1, np.int64)
    for row in range(time.size):
        satellite = prn[row]
        if seen[satellite] == 0 or (gaps_reset and time[row] - last_time[satellite] > _MAX_GAP):
            bias[satellite] = mp1[row]
        last_time[satellite] = time[row]
        level = mp1[row] - bias[satellite]
        filled = min(seen[satellite], _WINDOW_POINTS)
        mean = total[satellite] / max(filled, 1)
        if abs(level - mean) > _SLIP_SIGMAS * _MIN_SIGMA:
            limit = _SECOND_OBSERVATION_LIMIT
            if filled > 1:
                squares = 0.0
                for index in range(filled):
                    squares += (window[satellite, index] - mean) ** 2
                limit = _SLIP_SIGMAS * np.sqrt(squares / (filled - 1))
            if abs(level - mean) > limit:
                bias[satellite] += level - mean
                level = mean
        slot = seen[satellite] % _WINDOW_POINTS
        total[satellite] += level - window[satellite, slot]
        window[satellite, slot] = level
        seen[satellite] += 1
        residuals[row] = level - total[satellite] / min(filled + 1, _WINDOW_POINTS)
    return residuals


@compiled
def teqc_statistics(
    prn: Ints, residuals: Floats, in_view: Bools, has_elevation: Bools
) -> tuple[Floats, Ints, Ints]:
    """Each satellite's standard deviation [m] of the residuals `in_view`, its weight, and its
    count of observations in view.

    Where teqc applies a mask it passes over a satellite's first observation of the file, so the
    weight can be one less than the count. The first residual that it does take enters as zero.
    """
    total, squares = np.zeros(N_SATELLITES), np.zeros(N_SATELLITES)
    weight, count = np.zeros(N_SATELLITES, np.int64), np.zeros(N_SATELLITES, np.int64)
    seen = np.zeros(N_SATELLITES, np.bool_)
    for row in range(prn.size):
        satellite = prn[row] - 1
        count[satellite] += in_view[row]
        if in_view[row] and (seen[satellite] or not has_elevation[row]):
            if weight[satellite]:
                total[satellite] += residuals[row]
                squares[satellite] += residuals[row] ** 2
            weight[satellite] += 1
        seen[satellite] = True
    deviation = np.full(N_SATELLITES, np.nan)
    for satellite in range(N_SATELLITES):
        if weight[satellite] > 1:
            spread = squares[satellite] - total[satellite] ** 2 / weight[satellite]
            deviation[satellite] = np.sqrt(spread / (weight[satellite] - 1))
    return deviation, weight, count
