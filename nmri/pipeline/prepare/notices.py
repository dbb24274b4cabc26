"""What a run says before it begins."""

from nmri.core import wall_clock
from nmri.pipeline.prepare.dates import cuts
from nmri.pipeline.prepare.other_orbit_sources import unavailable_systems
from nmri.pipeline.prepare.remembered_settings import SettingsChanges
from nmri.settings import Work


def notices(command: str, changes: SettingsChanges, work: Work) -> list[str]:
    """The settings of the store that the run changes, the dates it cuts, the orbits it lacks."""
    if command not in ("backfill", "nightly"):
        return changes.notices()
    if command == "nightly":
        work = work.model_copy(update={"end": None})  # a night always runs to yesterday
    return changes.notices() + cuts(work, wall_clock.today()) + unavailable_systems(work)
