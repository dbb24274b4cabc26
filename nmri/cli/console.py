"""Results go to standard output; progress, warnings and errors to standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

EXIT_FAILURE, EXIT_PARTIAL, EXIT_INTERRUPTED = 1, 3, 130


def printable(text: str) -> str:
    """Files and their names can hold escape sequences, which a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def say(text: str) -> None:
    print(printable(text), flush=True)


def warn(text: str, label: str = "warning") -> None:
    print(printable(f"{label}: {text}"), file=sys.stderr, flush=True)


@contextmanager
def progress_bar(plain: bool = False) -> Iterator[Callable[[str, int, int | None], None]]:
    """One bar for all stages; in a log, or if `plain`, one line for each stage instead."""
    console = Console(stderr=True)
    as_bar = console.is_interactive and not plain
    columns = TextColumn("{task.description}"), BarColumn(), TextColumn("{task.fields[count]}")
    bar = Progress(*columns, TimeElapsedColumn(), console=console, transient=True)
    current = ""

    def update(stage: str, done: int, total: int | None) -> None:
        nonlocal current
        if stage != current:
            current = stage
            for task in bar.task_ids:
                bar.remove_task(task)
            bar.add_task(stage, total=total, count="")
            if not as_bar:
                print(f"{stage}...", file=sys.stderr, flush=True)
        bar.update(bar.task_ids[0], completed=done, count=f"{done:,}/{total:,}" if total else "")

    with bar if as_bar else nullcontext():
        yield update
