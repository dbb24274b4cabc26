"""One process's connections and logins, for the length of a run."""

import logging
import os
import threading
from collections.abc import Iterable
from functools import cache, cached_property

import httpx

from nmri.sources.errors import CredentialError
from nmri.sources.net.accounts import (
    EARTHDATA_ADVICE,
    EARTHSCOPE_ADVICE,
    EarthdataAccount,
    EarthScopeAccount,
)
from nmri.sources.net.http import Http
from nmri.sources.net.rate_limiter import RateLimiterClient
from nmri.sources.net.reachability import unreachable
from nmri.sources.net.services import DownloadSettings, checked_url
from nmri.sources.net.tokens import Login, borrowed
from nmri.version import __version__

_certificates = cache(httpx.create_ssl_context)  # loading them takes 30 ms


class Session:
    def __init__(
        self,
        settings: DownloadSettings,
        limiter: RateLimiterClient | None = None,
        borrows: bool = False,
    ) -> None:
        """A session that `borrows` gets EarthScope's token through the limiter."""
        self.settings, self.limiter, self._borrows = (
            settings,
            limiter or RateLimiterClient(),
            borrows,
        )
        self._lock = threading.RLock()
        self._services: dict[str, Http] = {}
        self.warnings: list[str] = []

    def http(self, name: str) -> Http:
        """Raises `CredentialError` if the service needs an account and there is none."""
        with self._lock:
            if name not in self._services:
                http = self._plain(name)
                http.login = self._login(name)
                self._services[name] = http
            return self._services[name]

    def giovanni_login(self) -> Login | None:
        account = EarthdataAccount.find()
        return (
            account.giovanni_login(self._plain("nldas")) if account and account.password else None
        )

    def unreachable(self, names: Iterable[str]) -> dict[str, str]:
        """The cause, by name, for each of these services to which no connection can be made."""
        return unreachable(self._client, {name: self.settings.service(name).url for name in names})

    def close(self) -> None:
        self.limiter.closed.set()
        if "_client" in self.__dict__:
            self._client.close()

    @cached_property
    def _client(self) -> httpx.Client:
        for name in ("httpx", "httpcore"):  # they log signed addresses and headers
            logging.getLogger(name).setLevel(logging.WARNING)
        limits = httpx.Limits(max_connections=None, max_keepalive_connections=32)
        return httpx.Client(
            headers={"User-Agent": f"nmri/{__version__}"}, limits=limits, verify=_certificates()
        )

    def _plain(self, name: str) -> Http:
        settings, domain = self.settings, os.environ.get("ES_OAUTH2__DOMAIN")
        if name == "earthscope_login" and domain and name not in settings.urls:
            try:
                settings = settings.model_copy(update={"urls": {name: checked_url(domain)}})
            except ValueError as error:
                raise CredentialError(f"ES_OAUTH2__DOMAIN: {error}") from None
        return Http(name, settings, self._client, self.limiter)

    def _login(self, name: str) -> Login | None:
        if name in ("earthscope", "earthscope_api"):
            return self._earthscope_login
        if name not in ("nldas", "appeears"):
            return None
        account = EarthdataAccount.find()
        if account is None or (name == "appeears" and not account.password):
            raise CredentialError(f"{name} needs an Earthdata login. {EARTHDATA_ADVICE}")
        if name == "nldas":
            return account.login(self._plain("earthdata"))
        return account.appeears_login(self._plain(name))

    @cached_property
    def _earthscope_login(self) -> Login:
        if self._borrows:
            return borrowed(self.limiter, EARTHSCOPE_ADVICE)
        if (account := EarthScopeAccount.find()) is None:
            raise CredentialError(f"earthscope needs an account. {EARTHSCOPE_ADVICE}")
        account.warnings = self.warnings
        return account.login(self._plain("earthscope_login"))
