"""Running one of our modules in a new interpreter."""

import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from typing import IO


def start_module(
    name: str,
    arguments: Sequence[str] = (),
    variables: Mapping[str, str] | None = None,
    log: IO[bytes] | None = None,
) -> "subprocess.Popen[bytes]":
    """Start a module with pipes to its standard input and output, and with `variables` added.

    It finds modules where this process does. Unlike `multiprocessing`, this does not run the
    user's script again, so a script needs no `__main__` guard.
    """
    path = os.pathsep.join(str(folder) for folder in sys.path if folder)
    return subprocess.Popen(
        # -P keeps a module in the working folder from hiding one that we need.
        [sys.executable, "-P", "-m", name, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=log,
        env={**os.environ, **(variables or {}), "PYTHONPATH": path},
        start_new_session=True,  # Ctrl-C reaches this process only, which stops the rest
    )
