from datetime import date

import pytest

from nmri.pipeline.titles import codes_title, days_title, source_title


def test_stations_are_named_by_the_first_and_the_last():
    assert codes_title(["P208", "P041", "P100"]) == "P041-P208"
    assert codes_title(["P041", "P041"]) == "P041"


@pytest.mark.parametrize(
    ("first", "last", "title"),
    [
        (date(2021, 1, 1), date(2021, 2, 5), "2021-01-01..02-05"),
        (date(2020, 12, 1), date(2021, 2, 5), "2020-12-01..2021-02-05"),
        (date(2021, 1, 1), date(2021, 1, 1), "2021-01-01"),
        (date(2021, 1, 1), None, "2021-01-01.."),
        (None, None, "all days"),
    ],
)
def test_days_are_named_as_briefly_as_is_clear(first, last, title):
    assert days_title(first, last) == title


@pytest.mark.parametrize("name", ["rinex", "/data/rinex/", "s3://b/rinex/{year}/{doy}/*"])
def test_a_folder_is_named_by_its_last_fixed_part(name):
    assert source_title(name) == "rinex"
