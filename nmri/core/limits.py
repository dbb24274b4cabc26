"""The largest inputs that are taken. Each is far above any real one, and refused by name."""

# A plain 1 s day of every constellation and signal is about 1 GB, and packs 5 to 20 times.
MAX_FILE_BYTES = 4 << 30
MAX_RATIO, ANY_RATIO_BYTES = 200, 64 << 20  # the ratio counts only beyond that size
MAX_ARCHIVE_FILES = 50_000  # with those of the archives in it; a year has 35,040 quarter hours
MAX_EPOCHS = 2_000_000  # a day at 20 Hz, or three weeks at 1 s
MAX_OBSERVATION_TYPES = 200  # of one system; RINEX 4 defines some 80 for BeiDou
MAX_DAYS_IN_FILE = 32
MAX_DAMAGED_PLACES = 10_000  # in one file of observations
# Of navigation and weather files, reports and logs, and of an expanded workbook.
MAX_TEXT_BYTES = 256 << 20
MAX_WORKBOOK_RATIO, ANY_RATIO_WORKBOOK_BYTES = 100, 4 << 20  # real ones pack 5 to 30 times
# Room for the most station-days in rows of 100 characters, and for blank and repeated rows.
MAX_TABLE_BYTES, MAX_TABLE_LINES = 1 << 30, 25_000_000
MAX_ROW_BYTES = 8 << 20
MAX_COLUMNS = 1000
MAX_TABLE_STATION_DAYS = 10_000_000  # counted from each station's first day to its last
MAX_STATIONS = 50_000


def too_large(size: int, limit: int = MAX_FILE_BYTES) -> str:
    return f"its {size >> 20:,} MiB are more than the limit of {limit >> 20:,} MiB"
