"""A Dask scheduler, and 50 worker threads that join it once a run has sent its first task.

Batches of measuring and deriving only wait, so that two cores can stand for fifty. Prints the
scheduler's address, and then twice a second how many threads are within such a batch. It serves
this checkout and the released commit alike.
"""

import asyncio
import logging
import threading
import time

import prefect.task_engine
from distributed import Scheduler, Worker

WAIT_SECONDS = 20
busy, call_task = set(), prefect.task_engine.call_with_parameters


def wait_instead(function, parameters):
    name = function.__name__.lstrip("_")
    if not name.startswith(("measure_days", "download_days", "derive_")):
        return call_task(function, parameters)
    busy.add(threading.get_ident())
    time.sleep(WAIT_SECONDS)
    if name.startswith("derive_"):
        threading.Event().wait()  # a release cannot be made of nothing
    busy.remove(threading.get_ident())
    # No outcomes. The released commit has them in a wrapper, like its jobs.
    return type(parameters["downloads"])([]) if "downloads" in parameters else []


async def main():
    options = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    async with Scheduler(**options) as scheduler:
        print(scheduler.address, flush=True)
        while True:
            if (scheduler.tasks or scheduler.workers) and len(scheduler.workers) < 50:
                for _ in range(5):
                    await Worker(scheduler.address, nthreads=1, memory_limit=0, **options)
            print(len(busy), flush=True)
            await asyncio.sleep(0.5)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    prefect.task_engine.call_with_parameters = wait_instead
    asyncio.run(main())
