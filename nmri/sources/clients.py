"""A session's clients by the names that users give them, and a first small request to each."""

import threading
from collections.abc import Sequence
from concurrent.futures import wait
from functools import partial

from nmri.core.geodesy import Box
from nmri.core.threads import in_background
from nmri.sources.environment import appeears, giovanni
from nmri.sources.environment.feed import Feed
from nmri.sources.environment.ornl import Ndvi
from nmri.sources.environment.power import Power
from nmri.sources.environment.snotel import Snotel
from nmri.sources.environment.station_weather import StationWeather
from nmri.sources.errors import CredentialError, SourceError
from nmri.sources.gnss import networks
from nmri.sources.gnss.cors import Cors
from nmri.sources.gnss.daily_files import DailyFiles
from nmri.sources.gnss.earthscope import EarthScope
from nmri.sources.net.services import SERVICES
from nmri.sources.net.session import Session
from nmri.sources.net.tokens import lend_in_background

_LOGIN_SECONDS = 60


class Clients:
    def __init__(self, session: Session) -> None:
        self.session, self._lock = session, threading.Lock()
        self._archives: dict[str, EarthScope | Cors] = {}

    def data_center(self, name: str) -> EarthScope | Cors:
        with self._lock:
            if name not in self._archives:
                kind = EarthScope if name == "earthscope" else Cors
                self._archives[name] = kind(self.session.http(name))
            return self._archives[name]

    def feeds(self, name: str, archives: Sequence[str]) -> Sequence[Feed]:
        if name == "met":
            files: dict[str, DailyFiles] = {
                archive: self.data_center(archive) for archive in archives
            }
            return [StationWeather(*item) for item in files.items()]
        http = self.session.http(name)
        match name:
            case "nldas":
                return [giovanni.Nldas(http, quantity) for quantity in giovanni.QUANTITIES]
            case "appeears":
                return [appeears.SnowCover(http, product) for product in appeears.PRODUCTS]
            case "ornl":
                return [terra := Ndvi(http), Ndvi(http, terra)]
        return [Power(http) if name == "power" else Snotel(http)]

    def why_down(self, name: str) -> str | None:
        return self.session.limiter.why_down(self.session.settings.service(name))

    def outages(self) -> list[str]:
        """Return the cause for each service that this run has found to be down, each once."""
        return list(dict.fromkeys(filter(None, map(self.why_down, SERVICES))))

    def lend_tokens(self, data_centers: Sequence[str]) -> None:
        """Answer the workers' requests for these data centers' tokens until the run ends."""
        for name in data_centers:
            if login := self.session.http(name).login:
                lend_in_background(login, self.session.limiter)

    def require_accounts(self, names: Sequence[str]) -> None:
        """Raise `CredentialError` for a missing one, without any request."""
        for name in names:
            self.session.http(name)

    def require_logins(self, names: Sequence[str]) -> None:
        """Raise `CredentialError` for a refused one. A service that is slow or down holds up
        nothing else."""
        checks = [
            in_background(partial(self.check, n)) for n in names if self.session.http(n).login
        ]
        wait(checks, _LOGIN_SECONDS)
        for check in checks:
            if check.done() and isinstance(error := check.exception(), CredentialError):
                raise error

    def serves_its_sample(self, name: str) -> bool:
        """A service in trouble may answer everything with 404, or with a notice."""
        try:
            self.check(name)
        except SourceError:
            return False
        return True

    def check(self, name: str) -> str:
        """What came back, in words."""
        http = self.session.http(name)
        match name:
            case "earthscope" | "cors":
                return self.data_center(name).check()
            case "earthscope_sites":
                found = networks.sites(http, Box(-105.3, 39.9, -105.1, 40.0))
                return f"{len(found)} sites near Boulder"
            case "earthscope_api":
                return f"{len(networks.members(http, networks.NOTA, limit=1))} member of NOTA"
            case "nldas":
                return giovanni.Nldas(http).check(self.session.giovanni_login())
            case "appeears":
                return appeears.SnowCover(http).check()
            case "ornl":
                return Ndvi(http).check()
        return (Power(http) if name == "power" else Snotel(http)).check()
