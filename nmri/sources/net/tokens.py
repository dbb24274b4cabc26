"""Bearer tokens: their renewal, and lending them to workers that hold no credentials."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass

from pydantic import SecretStr

from nmri.core.threads import in_background
from nmri.sources.errors import CredentialError, ServiceDownError, SourceError
from nmri.sources.net.rate_limiter import RateLimiterClient

_POLL_SECONDS, _LOAN_SECONDS = 0.25, 900


@dataclass(frozen=True)
class Token:
    secret: SecretStr
    renew_at: float = math.inf  # Unix time
    serial: int = 0  # tells a renewed token from the old one, should their text be the same


def new_token(text: str, expires: float | None) -> Token:
    if not (text and text.isascii() and text.isprintable()):
        raise ValueError("it is no token")
    if expires is None:
        return Token(SecretStr(text), serial=time.monotonic_ns())
    margin = min(60.0, (expires - time.time()) / 2)
    return Token(SecretStr(text), expires - margin, time.monotonic_ns())


class Login:
    """Shared by threads, so that they log in once."""

    def __init__(
        self,
        renew: Callable[[Token | None], Token],
        advice: str,
        token: Token | None = None,
        header: tuple[str, str] = ("Authorization", "Bearer "),
    ) -> None:
        self.advice = advice  # how to get a credential
        self.header = header  # its name, and what stands before the token
        self._renew, self._token, self._lock = renew, token, threading.Lock()
        self._refusal: ServiceDownError | None = None

    def token(self, refused: Token | None = None) -> Token:
        with self._lock:
            if self._refusal:  # accounts get locked by repeated wrong passwords
                raise type(self._refusal)(str(self._refusal))
            if self._token in (None, refused) or (
                self._token and time.time() > self._token.renew_at
            ):
                try:
                    self._token = self._renew(self._token)
                except ServiceDownError as error:
                    self._refusal = error
                    raise
            assert self._token is not None
            return self._token


def lend(login: Login, limiter: RateLimiterClient) -> None:
    """Answer `borrowed` logins until the rate limiter closes."""
    answered = None
    while not limiter.closed.wait(_POLL_SECONDS):
        if (wish := limiter.note("wish")) not in (None, answered):
            try:
                limiter.post("loan", login.token(wish[0]))
            except SourceError as error:
                limiter.post("loan", str(error))
            answered = wish


def lend_in_background(login: Login, limiter: RateLimiterClient) -> None:
    """If the lending ends before the run does, the borrowers are told at once."""

    def tell(lending: "Future[None]") -> None:
        if not limiter.closed.is_set():
            error = lending.exception()
            cause = f" with {type(error).__name__}" if error else ""  # its text may hold a token
            limiter.post("loan", f"the thread that lends the workers a token has ended{cause}")

    in_background(lambda: lend(login, limiter)).add_done_callback(tell)


def borrowed(limiter: RateLimiterClient, advice: str) -> Login:
    """One process logs in for all: a refresh token may be good for a single use."""

    def ask(old: Token | None) -> Token:
        deadline = time.monotonic() + _LOAN_SECONDS
        while (loan := limiter.note("loan")) in (None, old):
            if time.monotonic() > deadline:
                raise ServiceDownError("the flow no longer renews the token")
            limiter.post("wish", (old,))
            limiter.wait(_POLL_SECONDS)
        if isinstance(loan, str):
            raise CredentialError(loan)
        assert isinstance(loan, Token)
        return loan

    return Login(ask, advice)
