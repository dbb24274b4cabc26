"""Large tables are read by the flow itself, and small ones by workers, in the order given."""

from pathlib import Path

import pytest

import nmri
from nmri.flows import import_tables


@pytest.mark.usefixtures("services")
def test_the_later_table_wins_whichever_is_large(cli, monkeypatch):
    monkeypatch.setattr(import_tables, "_LARGE_BYTES", 110)
    header = "station,date,mp1rms\n"
    for name, value, days in (("a.csv", 0.125, 3), ("b.csv", 0.25, 2), ("c.csv", 0.5, 1)):
        rows = "".join(f"P041,2012-01-0{day + 1},{value}\n" for day in range(days))
        Path(name).write_text(header + rows + ("\n" * 100 if name == "b.csv" else ""))
    ended = cli("import", "a.csv", "b.csv", "c.csv", "--store", "store")
    assert ended.status == 0, ended.err
    assert nmri.open("store", "mp1rms").mp1rms.values.tolist() == [[0.5, 0.25, 0.125]]
