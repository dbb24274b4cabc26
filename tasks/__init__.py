"""Prefect tasks: one step for a batch of stations. A task costs more than a station-day."""

from nmri.tasks.allocator import is_dask_worker, keep_freed_memory
from nmri.tasks.login import hide_login

# On a Dask worker, this is the first code of ours to run.
hide_login()
if is_dask_worker():
    keep_freed_memory()
