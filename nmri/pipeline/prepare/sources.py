"""Which sources a run uses, and in which order, from the settings and the accounts at hand."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from nmri.core.locations import is_bucket
from nmri.errors import NmriError
from nmri.settings import Work
from nmri.sources.declarations import DataCenter, FeedSource, Product, Source
from nmri.sources.gnss.daily_files import Remote, remotes_named, remotes_of
from nmri.sources.gnss.folder import Folder
from nmri.sources.net.accounts import find_credentials
from nmri.sources.net.services import nearest_of
from nmri.sources.own_sources import is_on_server, require_stations
from nmri.sources.registry import REGISTRY
from nmri.sources.registry.data_centers import FIRST_ORBITS


@dataclass(frozen=True)
class Sources:
    """A run's sources of GNSS files, of orbits and of the environment, each in its order."""

    gnss: tuple[Remote | Folder, ...]
    orbits: tuple[str | Folder, ...]
    environment: tuple[str, ...]

    @property
    def data_centers(self) -> list[str]:
        """The data centers among the sources of GNSS files."""
        return list(dict.fromkeys(s.service for s in self.gnss if isinstance(s, Remote)))

    @property
    def services(self) -> list[str]:
        """The services of all the sources."""
        orbits = [name for name in self.orbits if isinstance(name, str)]
        feeds = [name for name in self.environment if name in REGISTRY.services]
        return list(dict.fromkeys([*self.data_centers, *orbits, *feeds]))


def choose_sources(work: Work) -> Sources:
    """Return the sources that the settings name, or else the defaults for the user's accounts.

    A run from folders alone calls no service unless it names one. Nothing is sent here.

    Raises:
        NmriError: A name is neither in the registry nor a folder.
    """
    names = work.source or usual_sources()
    sources = {source.name: source for name in names for source in _sources(name, work)}
    data_centers = [source.service for source in sources.values() if isinstance(source, Remote)]
    environment = work.environment
    if work.orbits is None:
        orbits: tuple[str | Folder, ...] = _usual_orbits(data_centers, work)
    else:
        orbits = tuple(_orbit_source(name, work) for name in work.orbits)
    if environment is None:
        environment = usual_environment(work)
    environment = tuple(dict.fromkeys(name.lower() for name in environment))
    for name in environment:
        if name not in REGISTRY.feeds:
            raise NmriError(
                f"{name!r} is no source of the environment; {nearest_of(name, REGISTRY.feeds)}"
            )
    return Sources(tuple(sources.values()), orbits, environment)


def _usual_orbits(data_centers: list[str], work: Work) -> tuple[str, ...]:
    """A run from the operator's own servers asks them first, since NOAA may be out of reach."""
    own = [name for name in data_centers if work.download.data_center(name).has_orbits]
    has_declared = any(name in REGISTRY.data_centers for name in data_centers)
    names = [FIRST_ORBITS, *own] if has_declared else [*own, FIRST_ORBITS]
    return tuple(dict.fromkeys(names)) if data_centers else ()


def _orbit_source(name: str, work: Work) -> str | Folder:
    if service := _service_named(name, work):
        if service in REGISTRY.orbit_sources:
            return service
        if (center := work.download.own_data_center(service)) and center.has_orbits:
            return service
        if not Path(name).is_dir():
            raise NmriError(f"{name} has no orbits; there are {', '.join(REGISTRY.orbit_sources)}")
    return _folder(name, REGISTRY.orbit_sources, work)


def _service_named(name: str, work: Work) -> str | None:
    """The one spelling of a source's name, unless it is a folder or a bucket."""
    if is_on_server(name):
        return work.download.data_center(name).name  # which refuses one that holds a secret
    if (word := name.lower()) not in REGISTRY.choices:
        word = word.replace("-", "_")
    if word in REGISTRY.choices:
        # A folder such as `cddis` was a source before the archive of that name was.
        is_newer = REGISTRY.choices[word][0].layout is not None
        return None if is_newer and _may_hold_files(Path(name)) else word
    return word if word in work.download.archives else None


def _may_hold_files(folder: Path) -> bool:
    """A store is often named after its source."""
    is_store = any((folder / part).exists() for part in ("archive/settings.json", "runs"))
    return folder.is_dir() and not is_store and any(folder.iterdir())


def usual_sources() -> tuple[str, ...]:
    """Return the data centers of a run that names no source."""
    return _defaults(REGISTRY.data_centers.values())


def asks_services(work: Work) -> bool:
    """Return whether a data center is among the sources of GNSS files."""
    return any(_service_named(name, work) for name in work.source or usual_sources())


def usual_environment(work: Work) -> tuple[str, ...]:
    """Return the feeds of a run that names none."""
    names = _defaults(REGISTRY.feeds.values()) if asks_services(work) else ()
    return tuple(n for n in names if not REGISTRY.services[n].is_left_out(work.download.urls))


def _defaults(sources: Iterable[Source]) -> tuple[str, ...]:
    return tuple(
        source.name
        for source in sources
        if isinstance(source, DataCenter | FeedSource) and source.is_default
        if source.service.account is None or find_credentials(source.service.account)
    )


def source_names(work: Work, names: Iterable[str] | None = None) -> list[str]:
    """Return these `names`, or the work's sources, in a form that holds in any working folder."""
    names = (work.source or usual_sources()) if names is None else names
    return [_service_named(name, work) or Folder(name).name for name in names]


def unnamed_reports(work: Work) -> list[Remote]:
    """Return the teqc reports that a run takes because a data center's name stands for them too."""
    names = [_service_named(name, work) for name in work.source or usual_sources()]
    return [
        source
        for source in choose_sources(work).gnss
        if isinstance(source, Remote) and source.product is Product.REPORT
        if source.name not in names and source.service in REGISTRY.data_centers
    ]


def _sources(name: str, work: Work) -> Iterable[Remote | Folder]:
    if (service := _service_named(name, work)) is None:
        return [_folder(name, [*REGISTRY.choices, *work.download.archives], work)]
    if center := work.download.own_data_center(service):
        require_stations(center)
        return remotes_of(center, center.products)
    remotes = remotes_named(service)
    if work.measuring.other_systems:  # RINEX 2 has no place for BeiDou, nor for GLONASS's channels
        remotes.sort(key=lambda remote: remote.product is Product.RINEX_2)
    # A report has only teqc's value of GPS, for the whole sky and the data center's mask.
    reports_serve = work.index.variable == "mp1rms" and not work.index.part_of_sky
    reports_serve = reports_serve and work.measure.systems == "G"
    if reports_serve and not work.ground.enabled and work.measure.mask_deg == 10:
        return remotes
    return [remote for remote in remotes if remote.product is not Product.REPORT] or remotes


def _folder(location: str, names: Iterable[str], work: Work) -> Folder:
    folder = Folder(location, buckets=work.download.buckets)
    if not is_bucket(folder.url) and not Path(folder.url).is_dir():
        advice = "" if "/" in location else f", nor a service; {nearest_of(location, names)}"
        raise NmriError(f"the source {folder.url} is not a folder{advice}")
    return folder
