"""What all tasks share: their options, and when they are tried again."""

import errno
from typing import Any

from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State

from nmri.errors import StoreError

DAYS_FAILED = "DaysFailed"  # the state of a batch that reached its end, with some failed days
_LASTING = (errno.ENOSPC, errno.EDQUOT, errno.EROFS)


def _has_raised(_task: object, _run: object, state: State[Any]) -> bool:
    return state.name != DAYS_FAILED


def _may_pass(_task: object, _run: object, state: State[Any]) -> bool:
    """Whether a disk or a bucket failed, for another reason than lack of room or permission."""
    cause = state.data.__cause__ if isinstance(state.data, StoreError) else None
    if cause is None or isinstance(cause, PermissionError | StoreError):
        return False
    return getattr(cause, "errno", None) not in _LASTING


# The archive records what is done, so Prefect has nothing to cache or persist.
STEP: dict[str, Any] = {"cache_policy": NO_CACHE, "persist_result": False}
# A task on a worker. Its argument `title` says what it is on, and names its run.
ON_WORKER: dict[str, Any] = STEP | {
    "task_run_name": "{title}",
    "retries": 1,
    "retry_delay_seconds": 2,
    "retry_condition_fn": _has_raised,
}
# A task in the flow's own process that writes to the store.
WRITING: dict[str, Any] = STEP | {
    "retries": 2,
    "retry_delay_seconds": [2, 10],
    "retry_condition_fn": _may_pass,
}
