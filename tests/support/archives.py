"""Small archives, made without a flow."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np

from nmri.core.geodesy import Position
from nmri.core.records import Origin, Provider, Station, Status
from nmri.pipeline.tables import commit_tables, read_table_updates
from nmri.store.archive.commits import Archive
from nmri.store.archive.merge import Update
from nmri.store.files import open_files
from nmri.store.runs import Run
from nmri.store.schema import day_index

STORE = "--store", "store"
FIRST = date(2020, 1, 1)  # in chunk 9 of the daily variables
DAYS = range(day_index(FIRST), day_index(FIRST) + 10)
HERE = Position(39.9, -105.2, 1700.0)


def archive(store="store"):
    return Archive(open_files(store))


def commit(*updates, store="store"):
    return archive(store).commit(updates, archive(store).state().commit)


def measured(code, days=DAYS, value=0.3, position=HERE):
    """Days as from RINEX."""
    cells = {"mp1rms": value, "hours": 24 * value, "status": Status.DONE, "origin": Origin.RINEX}
    cells |= {"inputs": 7, "source": "cors", "receiver": "NetRS"}
    values = {
        k: np.full(len(days), v, object if isinstance(v, str) else None) for k, v in cells.items()
    }
    return Update(Station(code, position=position), "mp1rms", np.array(days), values)


def fed(code, days=DAYS, value=2.0):
    """Rain as from a feed."""
    cells = {"precipitation": value, "precipitation_source": Provider.POWER}
    values = {name: np.full(len(days), cell) for name, cell in cells.items()}
    replaces = frozenset({Provider.NONE, Provider.POWER})
    return Update(Station(code), "environment", np.array(days), values, replaces=replaces)


def table(name, code, first=FIRST, days=10, **columns):
    """Write a table whose columns each hold one value, and return its name."""
    cells = ",".join(map(str, columns.values()))
    rows = [f"{code},{first + timedelta(days=n)},{cells}" for n in range(days)]
    Path(name).write_text("\n".join([",".join(["station", "date", *columns]), *rows]))
    return name


def imported(*tables, store="store"):
    """What `nmri import` commits. Returns the run's id."""
    run = Run("import", store, {})
    read = [read_table_updates(Path(name).read_bytes(), name, None) for name in tables]
    commit_tables(archive(store), read, {}, run)
    assert not run.failures
    run.save(open_files(store))
    return run.id


def series(code, name="mp1rms", dataset="mp1rms", days=DAYS):
    """As text, in which NaN equals itself."""
    row = archive().peek().rows()[code]
    values = archive().read(dataset, [name], range(row, row + 1), days)[name][0]
    return [str(value) for value in values]


def files_in(folder="store"):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def killed_at(monkeypatch, writes):
    """Let so many conditional writes of a folder through, and interrupt all later ones."""
    kind, left = type(open_files("store")), iter(range(writes))
    replace = kind.replace

    def failing(*arguments):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return replace(*arguments)

    monkeypatch.setattr(kind, "replace", failing)
