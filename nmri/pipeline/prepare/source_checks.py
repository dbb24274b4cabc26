"""Whether each configured source answers, within a deadline."""

import time
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from typing import Literal, NamedTuple

from nmri.core.threads import in_background
from nmri.errors import NmriError
from nmri.pipeline.prepare.other_orbit_sources import other_orbit_sources
from nmri.pipeline.prepare.sources import choose_sources
from nmri.pipeline.prepare.stations import asked_stations
from nmri.settings import Work
from nmri.sources.clients import Clients
from nmri.sources.errors import CredentialError
from nmri.sources.gnss.folder import Folder
from nmri.sources.gnss.station_lists import list_services
from nmri.sources.net.session import Session
from nmri.sources.registry import REGISTRY


class Finding(NamedTuple):
    state: Literal["ok", "FAILED", "not used"]
    name: str
    detail: str


def check_all(work: Work, everything: bool, seconds: float) -> Iterator[Finding]:
    """Yield a finding for each folder and service that a run would use, then for the others.

    All are asked at once, and have so many `seconds` to answer. With `everything`, the services
    that the run would not use are asked too, if there is an account for them.
    """
    sources, asked = choose_sources(work), asked_stations(work)
    names = sources.services + list_services(asked.networks, bool(asked.box), sources.data_centers)
    names += [
        n for n in other_orbit_sources(sources, work) if isinstance(n, str) and n not in names
    ]
    lists = [name for name, service in REGISTRY.services.items() if service.check]
    feeds = [name for name in REGISTRY.feeds if name in REGISTRY.services]
    known = (*REGISTRY.data_centers, *work.download.archives, *feeds, *lists)
    others = [name for name in known if name not in names]
    folders = [source for source in (*sources.gnss, *sources.orbits) if isinstance(source, Folder)]

    with closing(Session(work.download)) as session:
        clients, unused = Clients(session), {}
        for name in others:
            try:
                clients.require_accounts([name])
                if everything:
                    names.append(name)
                else:
                    unused[name] = "the settings do not name it"
            except CredentialError as error:
                unused[name] = str(error)
        calls = {folder.name: partial(_look_into, folder) for folder in folders}
        calls |= {name: partial(clients.check, name) for name in names}
        futures = {name: in_background(call) for name, call in calls.items()}
        deadline = time.monotonic() + seconds
        for name, future in futures.items():
            try:
                yield Finding("ok", name, future.result(max(0, deadline - time.monotonic())))
            except TimeoutError:
                yield Finding("FAILED", name, f"no answer within {seconds:.0f} s")
            except NmriError as error:
                yield Finding("FAILED", name, str(error))
        yield from (Finding("not used", n, why) for n, why in unused.items() if n not in lists)


def _look_into(folder: Folder) -> str:
    if not (count := folder.count_at_top()):
        raise NmriError("it is empty")
    return f"{count:,} files and folders at its top"
