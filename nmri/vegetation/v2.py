"""NMRI v2: the chain of Pratt (2015), chapters 7 and 8, in the order that it runs."""

from dataclasses import replace

import numpy as np

from nmri.core.arrays import Dates, median
from nmri.vegetation import normalisation as norm
from nmri.vegetation.assessment import assess
from nmri.vegetation.history import History
from nmri.vegetation.noise_aware import with_noise_aware
from nmri.vegetation.phenology import seasons_of
from nmri.vegetation.result import NO_DATE, Days, Flag, Index, Segment, flagged
from nmri.vegetation.screening import screen
from nmri.vegetation.series import YEAR
from nmri.vegetation.settings import IndexSettings
from nmri.vegetation.variants import interpolated, temperature_effects


def index_v2(history: History, settings: IndexSettings) -> Index:
    """Return NMRI v2 for a history whose first and last days have an MP1rms.

    Days of snow, melt and rain are dropped, and the rest are cut into segments where the equipment
    changed. Each segment loses its linear trend and is divided by its own bare-ground level, since
    every receiver has another level and ages at another rate. tNMRI repeats that last step on
    MP1rms corrected for temperature. Call it through `derive_index`, which checks the history.
    """
    screened = screen(history, settings, knows_plants=False)
    mp1rms, flags, _, measured, _, segments, _ = screened
    dates, southern = history.dates, history.latitude < 0
    # Years with a step in them are judged on the segments set to a common level.
    rough = norm.fit_segments(mp1rms, measured, dates, segments, baseline=False)
    baseline = norm.has_baseline(
        np.divide(*norm.detrended(mp1rms, segments, rough)), dates, southern
    )
    fits = norm.fit_segments(mp1rms, measured, dates, segments, baseline) if baseline else rough
    detrended, bare = norm.detrended(mp1rms, segments, fits)
    nmri = norm.normalise(detrended, bare)
    kept = ~np.isnan(nmri)
    provisional = kept & (norm.by_day(segments, [fit.provisional for fit in fits]) > 0)
    flags |= (
        flagged(~np.isnan(mp1rms) & ~kept, Flag.TINY_SEGMENT)
        | flagged(provisional, Flag.PROVISIONAL)
        | flagged(norm.vegetated(nmri, baseline), Flag.VEGETATED)
    )

    warmth = history.environment.warmth()
    slopes, origins = temperature_effects(mp1rms, warmth, segments)
    corrected = mp1rms - norm.by_day(segments, slopes) * (warmth - norm.by_day(segments, origins))
    corrected_fits = norm.fit_segments(corrected, measured, dates, segments, baseline, like=fits)
    tnmri = norm.normalise(*norm.detrended(corrected, segments, corrected_fits))
    uncertainties = [norm.max_uncertainty(mp1rms, *own) for own in zip(segments, fits, strict=True)]
    bare_uncertainty = norm.by_day(segments, uncertainties)
    days = replace(
        Days.blank(flags),
        segment=norm.by_day(segments, range(1, len(segments) + 1)).astype(np.int64),
        snow_evidence=screened.snow_evidence,
        mp1rms_used=history.mp1rms,
        nmri=nmri + settings.offset,
        nmri_uncertainty=(1 - nmri) * np.hypot(screened.noise, bare_uncertainty),
        inmri=interpolated(nmri, measured, 3, settings.max_outage_days) + settings.offset,
        tnmri=tnmri + settings.offset,
    )

    described = [
        replace(
            _describe(dates[segment], dates[fit.origin], fit, corrected_fits[number]),
            baseline=baseline,
            mp1rms_max_uncertainty=fit.mp1rms_max * uncertainties[number],
            n_days=int(kept[segment].sum()),
            temperature_slope=slopes[number],
            temperature_origin=origins[number],
        )
        for number, (segment, fit) in enumerate(zip(segments, fits, strict=True))
    ]
    described = screened.with_causes(described)

    noise = median(screened.noise[kept]) if kept.any() else np.nan
    summary = assess(days, described, noise, history)
    seasons = seasons_of(nmri, dates, measured, provisional, noise, settings)
    months = ",".join(map(str, sorted(settings.snow_months or ())))
    index = Index(
        days, replace(summary, snow_months=months), described, seasons, screened.warnings()
    )
    return with_noise_aware(index, history, detrended, bare, settings)


def _describe(dates: Dates, origin: np.datetime64, fit: norm.Fit, corrected: norm.Fit) -> Segment:
    return Segment(
        start=dates[0],
        end=dates[-1],
        trend=fit.slope * YEAR,
        trend_origin=origin if fit.reference else NO_DATE,
        provisional=fit.provisional,
        reference=fit.reference,
        mp1rms_max=fit.mp1rms_max,
        tnmri_trend=corrected.slope * YEAR if corrected.reference else np.nan,
        tnmri_max=corrected.mp1rms_max,
    )
