"""What all tasks share: their options, and a wrapper for bulky arguments and results."""

from collections.abc import Callable
from typing import Generic, ParamSpec, TypeVar

from prefect import Task
from prefect.cache_policies import NO_CACHE

Content = TypeVar("Content")
Parameters = ParamSpec("Parameters")


def step(function: Callable[Parameters, Content]) -> Task[Parameters, Content]:
    """The archive records what is done, so Prefect has nothing to cache or persist."""
    return Task(
        function, cache_policy=NO_CACHE, persist_result=False, retries=1, retry_delay_seconds=2
    )


class Parcel(Generic[Content]):
    """Prefect searches every list and dataclass that a task takes or returns for futures, item
    by item. It does not look into a plain object."""

    def __init__(self, content: Content) -> None:
        self.content = content
