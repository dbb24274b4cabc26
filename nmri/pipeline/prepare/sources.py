"""Which sources a run uses, and in which order, from the settings and the accounts at hand."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from nmri.core.locations import is_bucket
from nmri.core.records import Provider
from nmri.errors import NmriError
from nmri.settings import Work
from nmri.sources.gnss.daily_files import Product, Remote
from nmri.sources.gnss.folder import Folder
from nmri.sources.net.accounts import EarthdataAccount, EarthScopeAccount
from nmri.sources.net.services import nearest_of

_TEQC = Remote("earthscope-teqc", "earthscope", Product.REPORT, Provider.EARTHSCOPE)
_RINEX_2 = Remote("earthscope-rinex2", "earthscope", Product.RINEX_2, Provider.EARTHSCOPE)
_RINEX_3 = Remote("earthscope-rinex3", "earthscope", Product.RINEX_3, Provider.EARTHSCOPE)
_CORS = Remote("cors", "cors", Product.RINEX_2, Provider.NOAA_CORS)
_SOURCES = {
    "earthscope": (_TEQC, _RINEX_2, _RINEX_3),
    "earthscope-rinex": (_RINEX_2, _RINEX_3),
    **{remote.name: (remote,) for remote in (_TEQC, _RINEX_2, _RINEX_3, _CORS)},
}
_ARCHIVES = ("cors", "earthscope")  # NOAA's orbits are merged from many stations
ENVIRONMENT = ("nldas", "power", "appeears", "ornl", "snotel", "met")


@dataclass(frozen=True)
class Sources:
    gnss: tuple[Remote | Folder, ...]
    orbits: tuple[str | Folder, ...]
    environment: tuple[str, ...]

    @property
    def data_centers(self) -> list[str]:
        """The GNSS services among the sources."""
        return list(dict.fromkeys(s.service for s in self.gnss if isinstance(s, Remote)))

    @property
    def services(self) -> list[str]:
        named = [*self.data_centers, *self.orbits, *self.environment]
        return [name for name in dict.fromkeys(named) if isinstance(name, str) and name != "met"]


def choose_sources(work: Work) -> Sources:
    """What the settings leave open goes by the accounts. Folders alone call no service."""
    names = work.source or usual_sources()
    sources = {source.name: source for name in names for source in _sources(name, work)}
    archives = {source.service for source in sources.values() if isinstance(source, Remote)}
    orbits, environment = work.orbits, work.environment
    if orbits is None:
        orbits = tuple(name for name in _ARCHIVES if archives and name in ("cors", *archives))
    if environment is None:
        environment = usual_environment(work)
    environment = tuple(dict.fromkeys(name.lower() for name in environment))
    for name in environment:
        if name not in ENVIRONMENT:
            raise NmriError(
                f"{name!r} is no source of the environment; {nearest_of(name, ENVIRONMENT)}"
            )
    return Sources(
        tuple(sources.values()),
        tuple(
            name.lower() if name.lower() in _ARCHIVES else _folder(name, _ARCHIVES)
            for name in orbits
        ),
        environment,
    )


def usual_sources() -> tuple[str, ...]:
    return ("earthscope", "cors") if EarthScopeAccount.find() else ("cors",)


def asks_services(work: Work) -> bool:
    """Whether a service is among the sources of GNSS files."""
    return any(name.lower() in _SOURCES for name in work.source or usual_sources())


def usual_environment(work: Work) -> tuple[str, ...]:
    if not asks_services(work):
        return ()
    if (account := EarthdataAccount.find()) is None:
        return ("power",)
    return ("nldas", "power", "appeears") if account.password else ("nldas", "power")


def source_names(work: Work, names: Iterable[str] | None = None) -> list[str]:
    """These `names`, or the work's sources, in a form that holds in any working folder."""
    names = (work.source or usual_sources()) if names is None else names
    return [name.lower() if name.lower() in _SOURCES else Folder(name).name for name in names]


def _sources(name: str, work: Work) -> Iterable[Remote | Folder]:
    # A report has only teqc's value, for the whole sky and the archive's mask.
    reports_serve = work.index.variable == "mp1rms" and not work.index.azimuths
    reports_serve &= not work.ground.enabled
    if name.lower() == "earthscope" and not (reports_serve and work.measure.mask_deg == 10):
        name = "earthscope-rinex"
    return _SOURCES.get(name.lower()) or (_folder(name, _SOURCES),)


def _folder(location: str, names: Iterable[str]) -> Folder:
    folder = Folder(location)
    if not is_bucket(folder.url) and not Path(folder.url).is_dir():
        advice = "" if "/" in location else f", nor a service; {nearest_of(location, names)}"
        raise NmriError(f"the source {folder.url} is not a folder{advice}")
    return folder
