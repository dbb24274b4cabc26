"""Runs a command's flow for a caller in Python: as a subflow, or else in a process of its own.

Prefect reads its settings once and takes over the logging of whichever process imports it. So a
script or a notebook that runs no flow of its own hands the work to a child, and stays as it was.
"""

import os
import pickle
import signal
import sys
import threading
import traceback
from typing import TYPE_CHECKING, Any

from nmri.cli.console import EXIT_INTERRUPTED
from nmri.core.interpreter import start_module
from nmri.errors import NmriError

if TYPE_CHECKING:
    from nmri.settings import Settings
    from nmri.store.runs import Run


def call(command: str, settings: "Settings", verbose: bool, parameters: dict[str, Any]) -> "Run":
    context = sys.modules.get("prefect.context")
    if not (context and (context.FlowRunContext.get() or context.TaskRunContext.get())):
        return _call_child(command, settings, verbose, parameters)
    from nmri.cli.running import run_flow
    from nmri.flows.runtime.embedded import subflow_runtime

    services = subflow_runtime(settings.scheduler, settings.workers, verbose)
    return run_flow(command, settings, services, parameters)


def _call_child(*request: object) -> "Run":
    with start_module(__name__) as child:
        assert child.stdin is not None and child.stdout is not None
        try:
            pickle.dump(request, child.stdin)
            child.stdin.flush()
            answer: Run | Exception = pickle.load(child.stdout)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            cause = f"the run's process ended with status {child.wait()}"
            raise NmriError(f"{cause}; what was committed is kept") from None
        except BaseException:
            child.communicate()  # this closes its input, at which it stops as on Ctrl-C
            raise
        child.wait()
    if isinstance(answer, Exception):
        raise answer
    return answer


def _answer_parent() -> None:
    from nmri.cli.running import flow_runtime, run_flow, summarise

    def stop_with_parent() -> None:
        os.read(0, 1)
        os.kill(os.getpid(), signal.SIGTERM)

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if not os.isatty(2):  # Jupyter sets this, and its cell would fill with a bar's every frame
        os.environ.pop("FORCE_COLOR", None)
    with os.fdopen(os.dup(1), "wb") as answers:
        os.dup2(2, 1)  # the pipe is for the answer alone
        command, settings, verbose, parameters = pickle.load(sys.stdin.buffer)
        threading.Thread(target=stop_with_parent, daemon=True).start()
        answer: object
        try:
            answer = run = run_flow(command, settings, flow_runtime(settings, verbose), parameters)
            summarise(run)
        except NmriError as error:
            # Unpickling a subclass could import Prefect into the caller's process.
            answer = error if type(error).__module__ == "nmri.errors" else NmriError(str(error))
        except Exception:
            answer = RuntimeError(f"the run's process raised an error\n{traceback.format_exc()}")
        except KeyboardInterrupt:
            sys.exit(EXIT_INTERRUPTED)
        pickle.dump(answer, answers)


if __name__ == "__main__":
    _answer_parent()
