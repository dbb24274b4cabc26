"""The index without the receiver's noise: Pratt (2015), equation 6.23 and section 9.3.

The noise is measured by the arc rule, and MP1rms may be by teqc's. It is used as it is, since noise
passes both rules alike. What teqc's rule adds to MP1rms is no noise, and stays in the index.
"""

from dataclasses import replace

import numpy as np

from nmri.core.arrays import Floats, median
from nmri.vegetation.history import History
from nmri.vegetation.normalisation import normalise_with_noise
from nmri.vegetation.result import Index
from nmri.vegetation.settings import IndexSettings

_MIN_DAYS = 3  # the fewest whose median one odd day cannot spoil
# At these shares of the bare level the index and its errors grow 2.8 and 10 times. Real stations
# have 0.4 to 0.6, and beyond 0.8 an error of 5% in the noise changes the index by a fifth.
_HIGH_NOISE, _MOST_NOISE = 0.8, 0.95


def with_noise_aware(
    index: Index, history: History, mp1rms: Floats, bare: Floats, settings: IndexSettings
) -> Index:
    """Return the index with `nmri_noise_aware`, and with the noise that each segment used.

    `mp1rms` and `bare` [m] are those that gave `nmri`. A segment's noise is the setting's, or else
    the median of what was measured on its days with an index. A segment without one has no values.
    """
    given, measured = settings.receiver_noise_m, history.receiver_noise
    if given is None and measured is None:
        return index
    values, segments, warnings = np.full(mp1rms.size, np.nan), [], []
    kept = ~np.isnan(index.days.nmri)
    for number, segment in enumerate(index.segments, 1):
        own = kept & (index.days.segment == number)
        seen = np.zeros(0) if measured is None else measured[own & (measured > 0)]
        noise = given if given is not None else median(seen) if seen.size >= _MIN_DAYS else np.nan
        if own.any() and noise > _HIGH_NOISE * (lowest := float(bare[own].min())):
            is_refused = given is None and noise > _MOST_NOISE * lowest
            outcome = "has no values" if is_refused else "is magnified or missing"
            warnings.append(
                f"nmri_noise_aware {outcome} from {segment.start} to {segment.end}, since the "
                f"receiver noise of {noise:.3f} m is {noise / lowest:.0%} of the bare level"
            )
            if is_refused:
                segment = segment.with_note(f"receiver noise of {noise:.3f} m is too high to use")
                noise = np.nan
            elif given is None:
                segment = segment.with_note(f"receiver noise of {noise:.3f} m is high")
        values[own] = normalise_with_noise(mp1rms[own], bare[own], noise) + settings.offset
        n_days = seen.size if given is None and not np.isnan(noise) else 0
        segments.append(replace(segment, noise_used=noise, n_noise_days=n_days))
    days = replace(index.days, nmri_noise_aware=values)
    return replace(index, days=days, segments=segments, warnings=[*index.warnings, *warnings])
