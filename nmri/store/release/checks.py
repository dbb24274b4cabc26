"""What a release has to pass before it replaces the current one."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from nmri.core.arrays import Array
from nmri.core.records import Provider
from nmri.store.archive.state import Removed
from nmri.store.release.stac import Json, Release
from nmri.store.schema import day_at

# New days revise old ones, and a station may lose its index, but never this much at once.
_MIN_SHARE_KEPT = 0.8
# One wild station must not hold up the network.
_MAX_SHARE_IMPOSSIBLE = 0.01
COUNTED = ("nmri", "mp1rms")


@dataclass
class Tally:
    """What the checks and the catalog need to know of a release's values."""

    offset: float  # of the index
    counts: dict[str, int] = field(default_factory=lambda: dict.fromkeys(COUNTED, 0))
    impossible: dict[str, int] = field(default_factory=lambda: dict.fromkeys(COUNTED, 0))
    providers: set[Provider] = field(default_factory=set)
    by_station: dict[str, dict[str, int]] = field(default_factory=lambda: {n: {} for n in COUNTED})

    def merge(self, other: "Tally") -> None:
        """Add the tally of other stations."""
        self.providers |= other.providers
        for name in COUNTED:
            self.counts[name] += other.counts[name]
            self.impossible[name] += other.impossible[name]
            self.by_station[name] |= other.by_station[name]

    def add_stations(self, name: str, codes: Sequence[str], values: Array) -> None:
        if name in self.by_station:
            counts = np.count_nonzero(~np.isnan(values), axis=1).tolist()
            self.by_station[name].update(zip(codes, counts, strict=True))

    def add(self, name: str, values: Array) -> None:
        if name.endswith("_source") and values.any():
            self.providers.update(
                map(Provider, np.flatnonzero(np.bincount(values.ravel())).tolist())
            )
        if name in self.counts:
            self.counts[name] += int(np.count_nonzero(~np.isnan(values)))
            wild = (
                abs(values - self.offset) > 1 if name == "nmri" else (values < 0) | (values > 100)
            )
            self.impossible[name] += int(np.count_nonzero(wild))


def objections(
    release: Release, tally: Tally, current: Json | None, removed: Removed | None = None
) -> list[str]:
    """Return in words each reason not to put `release` in place of the `current` one.

    A release may lack what was `removed` since the current one, and no more.
    """
    ranges = {"nmri": "−1 to 1", "mp1rms": "0 to 100 m"}
    found = [
        f"{wild:,} of its {tally.counts[name]:,} values of {name} lie outside {ranges[name]}"
        for name, wild in tally.impossible.items()
        if wild > _MAX_SHARE_IMPOSSIBLE * tally.counts[name]
    ]
    if current is None:
        return found
    removed, since = removed or Removed(), current["nmri:archive_commit"]
    earlier = current.get("nmri:removed", {})
    gone_values = max(removed.values - earlier.get("mp1rms", 0), 0)
    gone_stations = max(removed.stations - earlier.get("stations", 0), 0)
    # What is left of a station may be too little for any index.
    unindexed = sum(
        count
        for code, count in tally.by_station["mp1rms"].items()
        if removed.thinned.get(code, 0) > since and not tally.by_station["nmri"].get(code)
    )
    excused = {"mp1rms": gone_values, "nmri": gone_values + unindexed}
    for name, count in tally.counts.items():
        if count < _MIN_SHARE_KEPT * ((before := current["nmri:counts"][name]) - excused[name]):
            found.append(f"it has {count:,} values of {name}, and the current one {before:,}")
    before = current["nmri:counts"]["stations"]
    if (size := len(release.stations)) < before - gone_stations:
        found.append(f"it has {size:,} stations, and the current one {before:,}")
    first, last = (stamp[:10] for stamp in current["extent"]["temporal"]["interval"][0])
    if not _covers(release, first, last, removed, since):
        own = f"{release.first_day} to {release.last_day}"
        found.append(f"its time axis is {own}, and the current one's {first} to {last}")
    return found


def _covers(release: Release, first: str, last: str, removed: Removed, since: int) -> bool:
    if removed.shortened > since:
        if removed.span is None:
            return True
        first, last = (
            max(first, str(day_at(removed.span[0]))),
            min(last, str(day_at(removed.span[1]))),
        )
    return str(release.first_day) <= first and str(release.last_day) >= last
