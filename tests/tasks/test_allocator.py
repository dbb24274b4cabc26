"""A worker's allocator, under the variable with which Dask starts its workers."""

import os
import platform
import subprocess
import sys

import pytest

# Dask's list of workers is stood in for, since importing it takes seconds.
SCRIPT = """
import resource, sys, threading, types
import numpy as np
worker = types.SimpleNamespace(_instances={workers})
sys.modules["distributed.worker"] = types.SimpleNamespace(Worker=worker)
import nmri.tasks

def measure_files():
    for _ in range(3):
        before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
        sum(array.sum() for array in [np.ones(100_000) for _ in range(20)])
    print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)

threading.Thread(target=measure_files).start()
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc's allocator is set")
def test_a_worker_reuses_freed_pages_and_other_processes_are_left_alone():
    def faults(workers):
        variables = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}
        command = [sys.executable, "-c", SCRIPT.format(workers=workers)]
        return int(subprocess.check_output(command, env=variables))

    assert faults(["one"]) < 100 and faults([]) > 3000
