"""NMRI v2: the chain of Pratt (2015), chapters 7 and 8, in the order that it runs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nmri.arrays import Bools, Dates, Floats, Ints
from nmri.vegetation import normalisation as norm
from nmri.vegetation.assessment import assess
from nmri.vegetation.boundaries import find_boundaries, pieces, step_size
from nmri.vegetation.changes import Action
from nmri.vegetation.history import History, months_of
from nmri.vegetation.outliers import find_outliers
from nmri.vegetation.phenology import find_seasons
from nmri.vegetation.rain import combined_precipitation, rain_marks
from nmri.vegetation.result import DROPPING, NO_DATE, Days, Flag, Index, Segment, flagged
from nmri.vegetation.series import YEAR, spread
from nmri.vegetation.settings import IndexSettings
from nmri.vegetation.snow import screen_snow
from nmri.vegetation.steps import unconfirmed_edges
from nmri.vegetation.variants import interpolated, temperature_slope

_SEASON_IN_NOISES = 2.0  # a smaller rise of the smoothed index is no season


def index_v2(history: History, settings: IndexSettings) -> Index:
    dates, southern = history.dates, history.latitude < 0
    precipitation = combined_precipitation(history.environment, settings.use_gauge)
    snow = screen_snow(history.environment, precipitation, settings)
    flags = snow.flags | _calendar_flags(history, precipitation, settings)
    measured = flags & (Flag.NO_DATA | Flag.EXCLUDED) == 0
    snowy = flags & (Flag.SNOW | Flag.SNOW_MONTH) > 0

    # Steps come before outliers, which are found by smoothing.
    level = np.log(np.where(measured, history.mp1rms, np.nan))
    clean = measured & ~snowy & ~rain_marks(precipitation, settings)
    boundaries = find_boundaries(history, level, clean, settings)
    segments = pieces(boundaries.changes, dates.size)
    summer = np.isin(months_of(dates), (12, 1, 2) if southern else (6, 7, 8))
    strays = ~snowy & unconfirmed_edges(level, clean, segments, boundaries.ordinary.large)
    snow_free = np.where(snowy | strays, np.nan, level)
    outliers = find_outliers(snow_free, segments, snowy, summer, precipitation, settings)
    flags |= outliers.flags | flagged(strays, Flag.UNCONFIRMED_STEP)

    mp1rms = np.where(flags & DROPPING, np.nan, history.mp1rms)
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
    slopes, origins = _temperature_effects(mp1rms, warmth, segments)
    corrected = mp1rms - norm.by_day(segments, slopes) * (warmth - norm.by_day(segments, origins))
    corrected_fits = norm.fit_segments(corrected, measured, dates, segments, baseline, like=fits)
    tnmri = norm.normalise(*norm.detrended(corrected, segments, corrected_fits))
    noise_aware = np.full(dates.size, np.nan)
    if settings.receiver_noise_m is not None:
        noise_aware = norm.normalise_with_noise(detrended, bare, settings.receiver_noise_m)
    bare_uncertainty = norm.by_day(segments, [fit.uncertainty for fit in fits])
    days = Days(
        flags=flags,
        segment=norm.by_day(segments, range(1, len(segments) + 1)).astype(np.int64),
        snow_evidence=snow.evidence,
        mp1rms_used=history.mp1rms,
        nmri=nmri + settings.offset,
        nmri_uncertainty=(1 - nmri) * np.hypot(outliers.noise, bare_uncertainty),
        inmri=interpolated(nmri, measured, 3, settings.max_outage_days) + settings.offset,
        tnmri=tnmri + settings.offset,
        nmri_noise_aware=noise_aware + settings.offset,
    )

    described = [
        replace(
            _describe(dates[segment], dates[fit.origin], fit, corrected_fits[number]),
            baseline=baseline,
            n_days=int(kept[segment].sum()),
            temperature_slope=slopes[number],
            temperature_origin=origins[number],
        )
        for number, (segment, fit) in enumerate(zip(segments, fits, strict=True))
    ]
    for number, change in enumerate(boundaries.changes.values(), 1):
        size = step_size(mp1rms[segments[number - 1]], mp1rms[segments[number]])
        described[number] = replace(
            described[number],
            cause=change.cause,
            witness=change.witness,
            note=change.note,
            step=size,
        )

    noise = float(np.median(outliers.noise[kept])) if kept.any() else np.nan
    summary = assess(days, described, noise, history)
    smooth = interpolated(nmri, measured, 7, settings.max_outage_days)
    seasons = find_seasons(
        smooth, dates, kept, provisional, _SEASON_IN_NOISES * noise, settings.season_share
    )
    months = ",".join(map(str, sorted(settings.snow_months or ())))
    warnings = [
        f"the edit '{edit.action} {edit.first}' finds nothing to act on"
        for edit in boundaries.idle_edits
    ]
    return Index(days, replace(summary, snow_months=months), described, seasons, warnings)


def _calendar_flags(history: History, precipitation: Floats, settings: IndexSettings) -> Ints:
    """What is known of a day without looking at its value."""
    excluded: Bools = np.zeros(history.dates.size, bool)
    for edit in (edit for edit in history.edits if edit.action is Action.EXCLUDE):
        first, last = np.datetime64(edit.first), np.datetime64(edit.last)
        excluded |= (history.dates >= first) & (history.dates <= last)
    return (
        flagged(np.isnan(history.mp1rms), Flag.NO_DATA)
        | flagged(excluded, Flag.EXCLUDED)
        | flagged(np.isin(months_of(history.dates), settings.snow_months or ()), Flag.SNOW_MONTH)
        | flagged(spread(np.isnan(precipitation), before=0, after=1), Flag.RAIN_UNSCREENED)
    )


def _temperature_effects(
    mp1rms: Floats, warmth: Floats, segments: Sequence[slice]
) -> tuple[list[float], list[float]]:
    """For each segment, the slope [m/°C] and the temperature that needs no correction."""
    slopes = [temperature_slope(mp1rms[segment], warmth[segment]) for segment in segments]
    origins = [
        np.nan if np.isnan(slope) else float(np.nanmean(warmth[s][~np.isnan(mp1rms[s])]))
        for slope, s in zip(slopes, segments, strict=True)
    ]
    return slopes, origins


def _describe(dates: Dates, origin: np.datetime64, fit: norm.Fit, corrected: norm.Fit) -> Segment:
    return Segment(
        start=dates[0],
        end=dates[-1],
        trend=fit.slope * YEAR,
        trend_origin=origin if fit.reference else NO_DATE,
        provisional=fit.provisional,
        reference=fit.reference,
        mp1rms_max=fit.mp1rms_max,
        mp1rms_max_uncertainty=fit.mp1rms_max * fit.uncertainty,
        tnmri_trend=corrected.slope * YEAR if corrected.reference else np.nan,
        tnmri_max=corrected.mp1rms_max,
    )
