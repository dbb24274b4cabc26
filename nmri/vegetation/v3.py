"""NMRI v3: v2's screening, with steps that allow for plants and a bare level that may bend.

A real receiver does not age along a line, and a line through a few years takes wet and dry years
for ageing. So the bare level is fitted day by day, and its own error, which is largest on the
newest days, is part of the stated uncertainty. Where the receiver's noise was measured, its jumps
and its drift are a second witness of new and of ageing hardware.
"""

from dataclasses import replace

import numpy as np

from nmri.core.arrays import Floats, median
from nmri.vegetation import normalisation as norm
from nmri.vegetation.assessment import assess_by_segment
from nmri.vegetation.bare_level import BareLevel, bare_level
from nmri.vegetation.history import History
from nmri.vegetation.noise_aware import with_noise_aware
from nmri.vegetation.noise_witness import drift_in_words, noise_drift
from nmri.vegetation.phenology import seasons_of
from nmri.vegetation.result import NO_DATE, Days, Flag, Index, Reference, Segment, flagged
from nmri.vegetation.screening import Screened, screen
from nmri.vegetation.series import YEAR
from nmri.vegetation.settings import IndexSettings
from nmri.vegetation.variants import interpolated, temperature_effects


def index_v3(history: History, settings: IndexSettings) -> Index:
    """Return NMRI v3 for a history whose first and last days have an MP1rms.

    The days are screened and cut into segments as in v2, except that a step which plants can
    explain starts no segment. Each day is divided by its own bare level, and each segment gets its
    own verdict. Call it through `derive_index`, which checks the history.
    """
    screened = screen(history, settings, knows_plants=True)
    mp1rms, flags, _, measured, _, segments, _ = screened
    dates = history.dates
    rough = norm.fit_segments(mp1rms, measured, dates, segments, baseline=False)
    baseline = norm.has_baseline(
        np.divide(*norm.detrended(mp1rms, segments, rough)), dates, history.latitude < 0
    )
    drifts = _noise_drifts(screened)
    bare, fits, curves = _bare_levels(mp1rms, screened, history, baseline, drifts)
    bare_sigma = norm.by_day(segments, [fit.uncertainty for fit in fits])
    for own, curve in curves:
        bare_sigma[own] = curve.sigma
    nmri = norm.normalise(mp1rms, bare)
    kept = ~np.isnan(nmri)

    warmth = history.environment.warmth()
    slopes, origins = temperature_effects(mp1rms, warmth, segments)
    corrected = mp1rms - norm.by_day(segments, slopes) * (warmth - norm.by_day(segments, origins))
    corrected[corrected <= 0] = np.nan  # from a temperature that cannot be right
    corrected_bare, _, _ = _bare_levels(corrected, screened, history, baseline, drifts)
    tnmri = norm.normalise(corrected, corrected_bare)

    doubt = screened.boundaries.doubt
    shares = np.sqrt(screened.noise**2 + bare_sigma**2 + (doubt / 2) ** 2)
    uncertainty = np.hypot((1 - nmri) * shares, np.nan_to_num(nmri - tnmri))
    is_short = norm.by_day(segments, [fit.provisional for fit in fits]) > 0
    provisional = kept & (is_short | (doubt > 0))
    flags |= (
        flagged(~np.isnan(mp1rms) & ~kept, Flag.TINY_SEGMENT)
        | flagged(provisional, Flag.PROVISIONAL)
        | flagged(norm.vegetated(nmri, baseline), Flag.VEGETATED)
    )
    days = replace(
        Days.blank(flags),
        segment=norm.by_day(segments, range(1, len(segments) + 1)).astype(np.int64),
        snow_evidence=screened.snow_evidence,
        mp1rms_used=history.mp1rms,
        mp1rms_bare=bare,
        nmri=nmri + settings.offset,
        nmri_uncertainty=uncertainty,
        inmri=interpolated(nmri, measured, 3, settings.max_outage_days) + settings.offset,
        tnmri=tnmri + settings.offset,
    )

    described = []
    for own, fit, slope, origin in zip(segments, fits, slopes, origins, strict=True):
        mean, trend = _mean_and_trend(bare[own])
        corrected_mean, corrected_trend = _mean_and_trend(corrected_bare[own])
        segment = Segment(
            start=dates[own][0],
            end=dates[own][-1],
            trend=np.nan_to_num(trend),
            trend_origin=dates[(own.start + own.stop - 1) // 2] if fit.reference else NO_DATE,
            baseline=baseline,
            provisional=fit.provisional,
            reference=fit.reference,
            mp1rms_max=mean,
            mp1rms_max_uncertainty=mean * float(bare_sigma[own].mean()),
            n_days=int(kept[own].sum()),
            temperature_slope=slope,
            temperature_origin=origin,
            tnmri_trend=corrected_trend,
            tnmri_max=corrected_mean,
        )
        described.append(segment)
    described = [
        segment if drift is None else segment.with_note(drift_in_words(drift))
        for segment, drift in zip(screened.with_causes(described), drifts, strict=True)
    ]
    described, summary = assess_by_segment(days, described, screened.noise, history)
    noise = median(screened.noise[kept]) if kept.any() else np.nan
    seasons = seasons_of(nmri, dates, measured, provisional, noise, settings)
    months = ",".join(map(str, sorted(settings.snow_months or ())))
    index = Index(
        days, replace(summary, snow_months=months), described, seasons, screened.warnings()
    )
    return with_noise_aware(index, history, mp1rms, bare, settings)


def _noise_drifts(screened: Screened) -> list[Floats | None]:
    """Return the course of the receiver's noise in each segment where it drifts."""
    if (record := screened.boundaries.noise) is None:
        return [None] * len(screened.segments)
    noise = np.where(np.isnan(screened.mp1rms), np.nan, record.level)
    return [noise_drift(noise, record.stretches, own) for own in screened.segments]


def _bare_levels(
    mp1rms: Floats,
    screened: Screened,
    history: History,
    baseline: bool,
    drifts: list[Floats | None],
) -> tuple[Floats, list[norm.Fit], list[tuple[slice, BareLevel]]]:
    """Return each day's bare level [m], each segment's fit, and the curves of those that bend.

    A segment that has not seen a whole year keeps v2's constant, which is set by the usual season.
    """
    segments, measured = screened.segments, screened.measured
    bends = [norm.has_whole_year(mp1rms[own], measured[own]) for own in segments]
    fits = [norm.Fit()] * len(segments)
    if not all(bends):
        fits = norm.fit_segments(mp1rms, measured, history.dates, segments, baseline)
    bare, curves = norm.by_day(segments, [fit.mp1rms_max for fit in fits]), []
    for number, own in enumerate(segments):
        if bends[number]:
            curve = bare_level(np.log(mp1rms[own]), norm.bare_share(baseline), drifts[number])
            is_long = norm.shows_a_trend(mp1rms[own], measured[own], baseline)
            fits[number] = norm.Fit(reference=Reference.BENDING, provisional=not is_long)
            bare[own] = np.exp(curve.level)
            curves.append((own, curve))
    return bare, fits, curves


def _mean_and_trend(bare: Floats) -> tuple[float, float]:
    """Return the mean [m] and the trend [m/year] of a segment's bare level."""
    return float(bare.mean()), float(bare[-1] - bare[0]) / max(bare.size - 1, 1) * YEAR
