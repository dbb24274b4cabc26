"""The user's credentials, from where each agency's own tools keep them, and the logins.

earthscope-sdk would do the first of these, but it holds the S3 libraries at old versions.
"""

import base64
import json
import netrc
import os
import re
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from nmri.sources.errors import CredentialError, RequestError
from nmri.sources.net.http import Http, Request
from nmri.sources.net.tokens import Login, Token, new_token

EARTHSCOPE_ADVICE = (
    "Make a free account at https://www.earthscope.org/user, then run `pipx install "
    "earthscope-cli` and `es login`. On a server, put the output of `es user get-refresh-token` "
    "in ES_OAUTH2__REFRESH_TOKEN."
)
EARTHDATA_ADVICE = (
    "Make a free account at https://urs.earthdata.nasa.gov, approve the application 'NASA GESDISC "
    "DATA ARCHIVE' there, and set EARTHDATA_USERNAME and EARTHDATA_PASSWORD."
)
# The public id under which `es login` gets its refresh tokens.
_EARTHSCOPE_CLIENT = "b9DtAFBd6QvMg761vI3YhYquNZbJX5G0"


def _variable(name: str) -> str:
    return os.environ.get(name, "").strip()


def _with_expiry(text: str, lifetime: float | None = None) -> Token:
    """A token that ends after `lifetime` [s], or else when it says so itself as a JWT."""
    expires = None if lifetime is None else time.time() + float(lifetime)
    with suppress(ValueError, LookupError, TypeError):
        expires = expires or float(
            json.loads(base64.urlsafe_b64decode(text.split(".")[1] + "=="))["exp"]
        )
    return new_token(text, expires)


def _given_token(text: str, name: str, advice: str) -> Token | None:
    try:
        return _with_expiry(text) if text else None
    except ValueError:
        raise CredentialError(f"{name} holds characters that no token has. {advice}") from None


def _exchange(
    http: Http, request: Request, advice: str, key: str, is_optional: bool = False
) -> dict[str, Any]:
    """The failure of an optional login is no verdict on its service."""

    def read(body: bytes) -> dict[str, Any]:
        parsed = json.loads(body)
        reply: dict[str, Any] = {key: parsed} if isinstance(parsed, str) else parsed
        new_token(reply[key], None)
        return reply

    try:
        return http.attempt(request, read, 4) if is_optional else http.fetch(request, read)
    except RequestError as error:
        cause = f"{http.service.title} refuses the credentials (HTTP {error.status})"
        raise CredentialError(f"{cause}. {advice}") from None


@dataclass(repr=False)
class EarthScopeAccount:
    access: str
    refresh: str
    client: str
    client_secret: str
    file: Path | None  # where `es login` keeps the tokens, if they came from there
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def find(cls) -> "EarthScopeAccount | None":
        names = ("ACCESS_TOKEN", "REFRESH_TOKEN", "CLIENT_ID", "CLIENT_SECRET")
        access, refresh, client, secret = (_variable(f"ES_OAUTH2__{name}") for name in names)
        if access or refresh or secret:
            return cls(access, refresh, client or _EARTHSCOPE_CLIENT, secret, None)
        profile = re.sub(r"[^\w-]+", "-", _variable("ES_PROFILE").lower() or "default")
        file = Path.home() / ".earthscope" / profile / "tokens.json"
        try:
            kept = json.loads(file.read_bytes())
            access, refresh = (kept.get(name) or "" for name in ("access_token", "refresh_token"))
        except FileNotFoundError:
            return None
        except (OSError, ValueError, AttributeError):
            raise CredentialError(f"cannot read {file}. {EARTHSCOPE_ADVICE}") from None
        return (
            cls(access, refresh, client or _EARTHSCOPE_CLIENT, "", file)
            if access or refresh
            else None
        )

    def login(self, http: Http) -> Login:
        def renew(old: Token | None) -> Token:
            if self.client_secret:
                form = {
                    "grant_type": "client_credentials",
                    "client_secret": self.client_secret,
                    "audience": "https://api.earthscope.org",
                }
            elif self.refresh:
                form = {
                    "grant_type": "refresh_token",
                    "refresh_token": self.refresh,
                    "scopes": "offline_access",
                }
            else:
                return _unrenewed(old, "EarthScope", EARTHSCOPE_ADVICE)
            form["client_id"] = self.client
            request = Request("oauth/token", form=form, method="POST", is_secret=True)
            reply = _exchange(http, request, EARTHSCOPE_ADVICE, "access_token")
            if reply.get("refresh_token") not in (None, self.refresh):
                self._rotate(reply)
            return _with_expiry(reply["access_token"], reply.get("expires_in"))

        given = _given_token(self.access, "the EarthScope access token", EARTHSCOPE_ADVICE)
        return Login(renew, EARTHSCOPE_ADVICE, given)

    def _rotate(self, reply: dict[str, str]) -> None:
        self.refresh = reply["refresh_token"]
        if self.file is not None:
            with suppress(OSError):
                tokens = {name: reply[name] for name in ("access_token", "refresh_token")}
                with tempfile.NamedTemporaryFile("w", dir=self.file.parent, delete=False) as draft:
                    json.dump(tokens, draft)
                Path(draft.name).replace(self.file)
                return
        self.warnings[:] = [
            "EarthScope replaced the refresh token, and nmri has nowhere to keep the new one; "
            "if the next run is refused, use `es login` on this machine"
        ]


def _unrenewed(old: Token | None, agency: str, advice: str) -> Token:
    """A token that nothing can renew is used until the service or the clock ends it."""
    if old is None or time.time() > old.renew_at:
        raise CredentialError(f"the {agency} token has expired. {advice}")
    return Token(old.secret, old.renew_at, old.serial + 1)


@dataclass(repr=False)
class EarthdataAccount:
    user: str
    password: str
    token: str

    @classmethod
    def find(cls) -> "EarthdataAccount | None":
        user, token = _variable("EARTHDATA_USERNAME"), _variable("EARTHDATA_TOKEN")
        password = os.environ.get("EARTHDATA_PASSWORD", "")
        if bool(user) != bool(password):
            unset = "EARTHDATA_PASSWORD" if user else "EARTHDATA_USERNAME"
            raise CredentialError(f"{unset} is not set. {EARTHDATA_ADVICE}")
        if not user:
            # The parser's errors quote the file, passwords and all.
            with suppress(OSError, ValueError, netrc.NetrcParseError):
                hosts = netrc.netrc(_variable("NETRC") or str(Path.home() / ".netrc")).hosts
                if entry := hosts.get("urs.earthdata.nasa.gov"):
                    user, password = entry[0], entry[2] or ""
        return cls(user, password, token) if password or token else None

    def _request(self, path: str, login_url: str, method: str = "POST") -> Request:
        basic = base64.b64encode(f"{self.user}:{self.password}".encode()).decode()
        return Request(path, method=method, is_secret=True, password=(login_url, f"Basic {basic}"))

    def login(self, http: Http) -> Login:
        def renew(old: Token | None) -> Token:
            if not self.password:
                return _unrenewed(old, "Earthdata", EARTHDATA_ADVICE)
            request = self._request("api/users/find_or_create_token", http.service.url)
            return _with_expiry(
                _exchange(http, request, EARTHDATA_ADVICE, "access_token")["access_token"]
            )

        given = _given_token(self.token, "EARTHDATA_TOKEN", EARTHDATA_ADVICE)
        return Login(renew, EARTHDATA_ADVICE, given)

    def giovanni_login(self, http: Http) -> Login:
        """Giovanni's own sign-in, which passes through Earthdata's."""

        def renew(_old: Token | None) -> Token:
            request = self._request("signin", http.settings.service("earthdata").url, "GET")
            reply = _exchange(http, request, EARTHDATA_ADVICE, "token", is_optional=True)
            return _with_expiry(reply["token"], reply.get("expires_in"))

        return Login(renew, EARTHDATA_ADVICE, header=("authorizationtoken", ""))

    def appeears_login(self, http: Http) -> Login:
        def renew(_old: Token | None) -> Token:
            reply = _exchange(
                http, self._request("login", http.service.url), EARTHDATA_ADVICE, "token"
            )
            try:
                return new_token(
                    reply["token"], datetime.fromisoformat(reply["expiration"]).timestamp()
                )
            except (KeyError, TypeError, ValueError):
                return new_token(reply["token"], None)

        return Login(renew, EARTHDATA_ADVICE)
