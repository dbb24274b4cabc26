"""Has a worker reuse the memory that one file's arrays leave free for the next file.

Dask starts its workers with `MALLOC_TRIM_THRESHOLD_=65536`. glibc then gives each freed array back
to the system, and every page of the next one costs a fault. The allocator is set here, from within
the worker, so that this also holds on a cluster that someone else has started.
"""

import ctypes
import platform
import sys

# The parameters' numbers in glibc's malloc.h.
_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -2, -3, -8
_SETTINGS = {
    # Larger blocks still go back to the system at once. glibc allows no higher threshold.
    _M_MMAP_THRESHOLD: 32 << 20,
    _M_TRIM_THRESHOLD: 128 << 20,
    # A thread's arena is made of heaps of 64 MB, and drops an empty one unless this is as large.
    _M_TOP_PAD: 64 << 20,
    # Each arena keeps its own free memory, so many threads have to share a few.
    _M_ARENA_MAX: 4,
}


def keep_freed_memory() -> None:
    """Set this process's allocator, if it is glibc's."""
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        for parameter, value in _SETTINGS.items():
            ctypes.CDLL(None).mallopt(parameter, value)


def is_dask_worker() -> bool:
    """Whether a worker lives in this process. Dask's `get_worker` answers only within a task."""
    module = sys.modules.get("distributed.worker")
    return bool(module and module.Worker._instances)
