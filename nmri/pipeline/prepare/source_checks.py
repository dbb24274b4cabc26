"""Whether each configured source answers, within a deadline."""

import time
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from typing import Literal, NamedTuple

from nmri.core.threads import in_background
from nmri.errors import NmriError
from nmri.pipeline.prepare.sources import ENVIRONMENT, choose_sources
from nmri.pipeline.prepare.stations import asked_stations
from nmri.settings import Work
from nmri.sources.clients import Clients
from nmri.sources.errors import CredentialError
from nmri.sources.gnss.folder import Folder
from nmri.sources.net.session import Session

_LISTS = ("earthscope_sites", "earthscope_api")


class Finding(NamedTuple):
    state: Literal["ok", "FAILED", "not used"]
    name: str
    detail: str


def check_all(work: Work, everything: bool, seconds: float) -> Iterator[Finding]:
    sources, asked = choose_sources(work), asked_stations(work)
    has_earthscope = "earthscope" in sources.data_centers
    names = list(sources.services)
    if "pbo" in asked.networks or (has_earthscope and (asked.box or asked.networks)):
        names.append("earthscope_sites")
    if set(asked.networks) - ({"cors"} if has_earthscope else {"cors", "pbo"}):
        names.append("earthscope_api")
    others = [n for n in ("earthscope", "cors", *ENVIRONMENT, *_LISTS) if n not in (*names, "met")]
    folders = [source for source in (*sources.gnss, *sources.orbits) if isinstance(source, Folder)]

    with closing(Session(work.download)) as session:
        clients, unused = Clients(session), []
        for name in others:
            try:
                clients.require_accounts([name])
                if everything:
                    names.append(name)
                elif name not in _LISTS:
                    unused.append(Finding("not used", name, "the settings do not name it"))
            except CredentialError as error:
                unused += [Finding("not used", name, str(error))] * (name not in _LISTS)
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
        yield from unused


def _look_into(folder: Folder) -> str:
    if not (count := folder.count_at_top()):
        raise NmriError("it is empty")
    return f"{count:,} files and folders at its top"
