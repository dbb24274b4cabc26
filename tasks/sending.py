"""How a task's parameters and Prefect's settings travel to a worker."""

import pickle
from collections.abc import Iterator, Mapping
from functools import cached_property, lru_cache
from typing import Any

from prefect.context import SettingsContext
from prefect.utilities.annotations import quote

_quote: Any = quote  # mypy fails on a subclass of this generic tuple


class Quote(_quote):  # type: ignore[misc]
    """Keeps Prefect from searching a value for futures. Its own `quote` is spoilt by pickling."""

    def __getnewargs__(self) -> tuple[Any]:
        return (self.unwrap(),)


class FixedSettings(SettingsContext):
    """Settings that are serialised once for all tasks, and rebuilt once on each worker.

    Prefect does both anew for each task, and that is most of what a task costs.
    """

    @cached_property
    def _packed(self) -> "_Packed":
        return _Packed(pickle.dumps(super().serialize()))

    def serialize(self, include_secrets: bool = True) -> Any:
        return self._packed if include_secrets else super().serialize(include_secrets)


class _Packed(Mapping[str, Any]):
    """The arguments of a `SettingsContext`. They are unpacked when the worker asks for them."""

    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled

    def __getitem__(self, name: str) -> Any:
        return getattr(_unpack(self._pickled), name)

    def __iter__(self) -> Iterator[str]:
        return iter(SettingsContext.model_fields)

    def __len__(self) -> int:
        return len(SettingsContext.model_fields)


@lru_cache(maxsize=4)
def _unpack(pickled: bytes) -> SettingsContext:
    return SettingsContext(**pickle.loads(pickled))
