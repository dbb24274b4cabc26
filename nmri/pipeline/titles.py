"""Stations and days in a few characters, for the names of stages and tasks.

The characters are ASCII, since the graph in Prefect's UI leaves out dashes and ellipses.
"""

import re
from collections.abc import Iterable
from datetime import date


def codes_title(codes: Iterable[str]) -> str:
    """Such as "P041" or "P041-P208"."""
    ordered = sorted(set(codes)) or ["no station"]
    return ordered[0] if len(ordered) == 1 else f"{ordered[0]}-{ordered[-1]}"


def days_title(first: date | None, last: date | None) -> str:
    """Such as "2021-01-01..02-05". An end that is None is open."""
    if first == last:
        return str(first or "all days")
    is_one_year = first and last and first.year == last.year
    return f"{first or ''}..{f'{last:%m-%d}' if is_one_year else last or ''}"


def source_title(name: str) -> str:
    """A service's name, or the last part of a folder's before any placeholder or wildcard."""
    folder = re.sub(r"/[^/]*[{*].*", "", name).rstrip("/")
    return folder.rpartition("/")[2].encode(errors="replace").decode()[:60]
