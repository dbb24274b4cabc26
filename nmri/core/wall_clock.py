"""The present time. Runs and stores ask for it here, so that a simulation can step it."""

from datetime import UTC, date, datetime


def now() -> datetime:
    return datetime.now(UTC)


def today() -> date:
    """In UTC, as all days of a store are."""
    return now().date()
