"""Results go to standard output; progress, warnings and errors to standard error."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from nmri.core.progress import Listener, Pace, as_lines

EXIT_FAILURE, EXIT_PARTIAL, EXIT_INTERRUPTED = 1, 3, 130


def printable(text: str) -> str:
    """Files and their names can hold escape sequences, which a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def say(text: str) -> None:
    print(printable(text), flush=True)


def warn(text: str, label: str = "warning") -> None:
    print(printable(f"{label}: {text}"), file=sys.stderr, flush=True)


@contextmanager
def progress_bar(plain: bool = False) -> Iterator[Listener]:
    """One bar for all stages; in a log, or if `plain`, lines instead."""
    console = Console(stderr=True)
    if plain or not console.is_interactive:
        yield as_lines(lambda line: print(line, file=sys.stderr, flush=True))
        return
    columns = TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn()
    bar = Progress(*columns, TextColumn("{task.fields[count]}"), console=console, transient=True)
    pace = Pace()

    def update(stage: str, done: int, total: int | None) -> None:
        if not bar.tasks or bar.tasks[0].description != stage:
            for task in bar.task_ids:
                bar.remove_task(task)
            bar.add_task(stage, total=total, count="")
        bar.update(
            bar.task_ids[0], completed=done, total=total, count=pace.words(stage, done, total)
        )

    with bar:
        yield update
