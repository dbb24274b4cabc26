"""What a run says before it begins."""

from nmri.core import wall_clock
from nmri.errors import NmriError
from nmri.pipeline.prepare.dates import cuts
from nmri.pipeline.prepare.other_orbit_sources import unavailable_systems
from nmri.pipeline.prepare.remembered_settings import SettingsChanges
from nmri.pipeline.prepare.sources import unnamed_reports
from nmri.settings import Work


def notices(command: str, changes: SettingsChanges, work: Work) -> list[str]:
    """The store's settings that the run changes, the dates it cuts, and what it cannot measure."""
    if command not in ("backfill", "nightly"):
        return changes.notices()
    if command == "nightly":
        work = work.model_copy(update={"end": None})  # a night always runs to yesterday
    found = changes.notices() + cuts(work, wall_clock.today()) + unavailable_systems(work)
    return found + _what_reports_lack(work) if command == "backfill" else found


def _what_reports_lack(work: Work) -> list[str]:
    try:
        reports = unnamed_reports(work)
    except NmriError:
        return []  # the run itself stops with this
    return [
        f"days from {own.name} get no receiver_noise, bands of elevation or mp1rms_arc, and lose "
        f"those they have; for them give --source {own.service}-rinex, whose files are far larger"
        for own in reports
    ]
