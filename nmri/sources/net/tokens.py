"""Bearer tokens: their renewal, and lending them to workers that hold no credentials."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass

from pydantic import SecretStr

from nmri.core.threads import in_background
from nmri.sources.declarations import Account
from nmri.sources.errors import CredentialError, ServiceDownError, SourceError
from nmri.sources.net.rate_limiter import RateLimiterClient

_POLL_SECONDS, _LOAN_SECONDS = 0.25, 900


@dataclass(frozen=True)
class Token:
    secret: SecretStr
    renew_at: float = math.inf  # Unix time
    serial: int = 0  # tells a renewed token from the old one, should their text be the same


def new_token(text: str, expires: float | None) -> Token:
    """Return a token that is renewed shortly before it `expires` [Unix time]."""
    if not (text and text.isascii() and text.isprintable()):
        raise ValueError("it is no token")
    if expires is None:
        return Token(SecretStr(text), serial=time.monotonic_ns())
    margin = min(60.0, (expires - time.time()) / 2)
    return Token(SecretStr(text), expires - margin, time.monotonic_ns())


class Login:
    """An account's current token. Threads share it, so that they log in once."""

    def __init__(
        self,
        renew: Callable[[Token | None], Token],
        account: Account,
        token: Token | None = None,
    ) -> None:
        """`renew(old)` gets a new token. `token` is one that is at hand already."""
        self.account = account
        self._renew, self._token, self._lock = renew, token, threading.Lock()
        self._refusal: ServiceDownError | None = None

    def token(self, refused: Token | None = None) -> Token:
        """Return a token that is neither about to expire nor the `refused` one."""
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


def _keys(account: Account) -> tuple[str, str]:
    """The shared values that hold the workers' request for a token, and the answer to it."""
    return f"token request {account.name}", f"token {account.name}"


def lend(login: Login, limiter: RateLimiterClient) -> None:
    """Answer the requests of `borrowed` logins until the rate limiter closes."""
    (request_key, answer_key), answered = _keys(login.account), None
    while not limiter.closed.wait(_POLL_SECONDS):
        if (request := limiter.get_value(request_key)) not in (None, answered):
            try:
                limiter.set_value(answer_key, login.token(refused=request[0]))
            except SourceError as error:
                limiter.set_value(answer_key, str(error))
            answered = request


def lend_in_background(login: Login, limiter: RateLimiterClient) -> None:
    """Run `lend` on a thread. If that ends before the run does, the workers are told at once."""

    def tell(lending: "Future[None]") -> None:
        if not limiter.closed.is_set():
            error = lending.exception()
            cause = f" with {type(error).__name__}" if error else ""  # its text may hold a token
            message = f"the thread that lends the workers a token has ended{cause}"
            limiter.set_value(_keys(login.account)[1], message)

    in_background(lambda: lend(login, limiter)).add_done_callback(tell)


def borrowed(limiter: RateLimiterClient, account: Account) -> Login:
    """Return a worker's login, whose tokens come from the flow's process.

    One process logs in for all, because a refresh token may be good for a single use.
    """
    request_key, answer_key = _keys(account)

    def ask(old: Token | None) -> Token:
        deadline = time.monotonic() + _LOAN_SECONDS
        while (answer := limiter.get_value(answer_key)) in (None, old):
            if time.monotonic() > deadline:
                raise ServiceDownError("the flow no longer renews the token")
            limiter.set_value(request_key, (old,))
            limiter.wait(_POLL_SECONDS)
        if isinstance(answer, str):
            raise CredentialError(answer)
        assert isinstance(answer, Token)
        return answer

    return Login(ask, account)
