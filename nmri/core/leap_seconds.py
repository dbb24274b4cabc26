"""How far GPS time is ahead of UTC, which GLONASS keeps."""

# GPS time gained one second on UTC as each of these months began (IERS Bulletin C).
_LEAP_MONTHS = (
    *((1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7)),
    *((1993, 7), (1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7)),
    *((2015, 7), (2017, 1)),
)


def leap_seconds(year: int, month: int) -> int:
    """Return what is added to a UTC time of this month to get GPS time [s]."""
    return sum(leap <= (year, month) for leap in _LEAP_MONTHS)
