"""Dates as people and spreadsheets write them. One that can be read in two ways is refused."""

import calendar
import re
from collections.abc import Callable, Iterable
from datetime import date, timedelta
from functools import lru_cache, partial

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = f"({'|'.join(_MONTHS)})[a-z]*\\.?"
_CLOCK = r"(?:[T ,]+\d{1,2}:\d\d.*|Z)?"
_ORDINAL = r"(\d\d?)(?:st|nd|rd|th|\.)?"
_EITHER_ORDER = re.compile(rf"(\d\d?)[-/.](\d\d?)[-/.](\d{{4}}){_CLOCK}", re.ASCII)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)


@lru_cache(maxsize=1 << 14)  # the tables of one import mostly have the same dates
def parse_date(text: str, day_first: bool | None = None) -> date:
    """A time of day after it is dropped. `day_first` settles 01/02/2012."""

    def fits(pattern: str) -> re.Match[str] | None:
        return re.fullmatch(pattern, plain, re.IGNORECASE | re.ASCII)

    def month(name: str) -> int:
        return _MONTHS.index(name.lower()) + 1

    plain = _WEEKDAY.sub("", " ".join(text[:80].replace("–", "-").split()))
    try:
        if match := fits(rf"(\d{{4}})[-/. ](\d\d?)[-/. ](\d\d?){_CLOCK}") or fits(
            r"(\d{4})(\d\d)(\d\d)(?:T\d{4,6}Z?)?"
        ):
            return date(*map(int, match.groups()))
        # With a point it might be a decimal year.
        if match := fits(r"(\d{4})[-/:_ ]?(\d{3})") or fits(r"(\d{4})[: ](\d\d?)"):
            return day_of_year(int(match[1]), int(match[2]))
        if match := _EITHER_ORDER.fullmatch(plain):
            first, second, year = map(int, match.groups())
            if day_first is None and (
                max(first, second) > 12 or first == second or "." in plain[:3]
            ):
                day_first = second <= 12
            if day_first is not None:
                return date(year, second, first) if day_first else date(year, first, second)
        if match := fits(rf"{_ORDINAL}[-/ ]?{_MONTH}[-/ ,]*(\d{{4}}){_CLOCK}"):
            return date(int(match[3]), month(match[2]), int(match[1]))
        if match := fits(rf"{_MONTH}[- ]{_ORDINAL}[-, ]+(\d{{4}}){_CLOCK}"):
            return date(int(match[3]), month(match[1]), int(match[2]))
        if match := fits(rf"(\d{{4}})[- ]{_MONTH}[- ](\d\d?){_CLOCK}"):
            return date(int(match[1]), month(match[2]), int(match[3]))
    except (ValueError, OverflowError):
        raise ValueError(f"there is no date {text!r}") from None
    raise ValueError(f"cannot be sure of the date {text[:80]!r}; write dates as 2012-03-31")


def column_reader(cells: Iterable[str]) -> Callable[[str], date]:
    """For a column, in which one 31/03/2012 settles every 01/02/2012."""
    for cell in cells:
        match = _EITHER_ORDER.fullmatch(cell)
        if match and (int(match[1]) > 12) != (int(match[2]) > 12):
            return partial(parse_date, day_first=int(match[1]) > 12)
    return parse_date


def day_of_year(year: int, number: int) -> date:
    if not 1 <= number <= date(year, 12, 31).timetuple().tm_yday:
        raise ValueError(f"{year} has no day {number}")
    return date(year, 1, 1) + timedelta(days=number - 1)


def parse_period(text: str) -> tuple[date, date]:
    """The first and last day of a year, of a month such as 2021-06, or of a single date."""
    if not (found := re.fullmatch(r"([12]\d{3})(?:-(0[1-9]|1[0-2]))?", text.strip(), re.ASCII)):
        return parse_date(text), parse_date(text)
    year, first, last = int(found[1]), int(found[2] or 1), int(found[2] or 12)
    return date(year, first, 1), date(year, last, calendar.monthrange(year, last)[1])
