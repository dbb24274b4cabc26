"""Tasks that read a source."""

from collections.abc import Sequence
from datetime import date

from nmri.pipeline.jobs import Orbits, Outcome, run_jobs, tabulate_orbits
from nmri.pipeline.plan import Job
from nmri.pipeline.survey import Entry, survey_file
from nmri.settings import MeasureSettings
from nmri.sources.folder import Folder, SourceFile
from tasks.common import Parcel, step


@step
def survey_files(files: Parcel[Sequence[SourceFile]], source: str) -> Parcel[list[Entry]]:
    folder = Folder(source)
    return Parcel([survey_file(folder, file) for file in files.content])


@step
def compute_orbits(files: Parcel[dict[date, tuple[str, ...]]], source: str) -> Parcel[Orbits]:
    return Parcel(tabulate_orbits(Folder(source), files.content))


@step
def measure_days(
    jobs: Parcel[Sequence[Job]], orbits: Parcel[Orbits], source: str, settings: MeasureSettings
) -> Parcel[list[Outcome]]:
    return Parcel(list(run_jobs(Folder(source), jobs.content, orbits.content, settings)))
