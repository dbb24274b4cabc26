"""Which days rain may have touched: Pratt (2015), section 7.4."""

import numpy as np

from nmri.core.arrays import Bools, Floats
from nmri.vegetation.history import Environment, first_known
from nmri.vegetation.series import spread, window_sum
from nmri.vegetation.settings import IndexSettings

RAIN_DAY_MM = 2.0
_GAUGE_OUTLIER_MM = 100.0
_STUCK_SHARE = 0.9


def combined_precipitation(environment: Environment, use_gauge: bool = True) -> Floats:
    """The larger of the model's and the gauge's precipitation [mm].

    The gauge is passed over where it has rain on nearly every day of two months and the model
    has not, where it has none for over a year, and where it has over 100 mm against none.
    Without `use_gauge` it only fills gaps.
    """
    model, gauge = environment.precipitation, environment.station_precipitation
    if np.isnan(gauge).all():
        return model
    readings, wet = window_sum(~np.isnan(gauge), 30, 30), window_sum(gauge > 0, 30, 30)
    model_is_as_wet = window_sum(model > 0, 30, 30) >= _STUCK_SHARE * wet
    stuck = spread((readings >= 30) & (wet >= _STUCK_SHARE * readings) & ~model_is_as_wet, 30, 30)
    wild = (gauge > _GAUGE_OUTLIER_MM) & (model < RAIN_DAY_MM)
    dry_year = (window_sum(gauge == 0, 200, 200) >= 365) & (window_sum(gauge > 0, 200, 200) == 0)
    gauge = np.where(stuck | spread(dry_year, 200, 200) | wild, np.nan, gauge)
    return np.fmax(model, gauge) if use_gauge else first_known(model, gauge)


def rain_marks(precipitation: Floats, settings: IndexSettings) -> Bools:
    """The days that rain [mm] of 2, 6, 10 and 15 mm may have touched."""
    after_6, after_10 = settings.rain_days_after
    levels = ((RAIN_DAY_MM, 0, 0), (6.0, 0, after_6), (10.0, 0, after_10), (15.0, 1, 4))
    marks: Bools = np.any([spread(precipitation >= mm, *reach) for mm, *reach in levels], axis=0)
    return marks


def rain_limit(precipitation: Floats, settings: IndexSettings) -> Floats:
    """The multiple of the noise that makes an outlier: 3 in dry spells, falling to 1 in wet ones.

    Days of unknown weather count for a limit of 2, since they are not known to be dry.
    """
    wetness = window_sum(precipitation >= RAIN_DAY_MM, 7, 7) / settings.wet_spell_days
    wetness += (
        window_sum(np.isnan(precipitation), 7, 7) / window_sum(np.ones(wetness.size, int), 7, 7) / 2
    )
    limit: Floats = 3 - 2 * wetness.clip(max=1)
    return limit
