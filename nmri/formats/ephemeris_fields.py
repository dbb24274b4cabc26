"""Where a RINEX navigation record has its numbers, and how they are written."""

import numpy as np

# Line of the record and field of the line.
FIELD_PLACES = {
    "crs": (1, 1),
    "mean_motion_offset": (1, 2),
    "mean_anomaly": (1, 3),
    "cuc": (2, 0),
    "eccentricity": (2, 1),
    "cus": (2, 2),
    "sqrt_axis": (2, 3),
    "time": (3, 0),
    "cic": (3, 1),
    "node": (3, 2),
    "cis": (3, 3),
    "inclination": (4, 0),
    "crc": (4, 1),
    "perigee": (4, 2),
    "node_rate": (4, 3),
    "inclination_rate": (5, 0),
    "health": (6, 1),
}
FIELD_WIDTH = 19
FIELDS_PER_LINE = 4
# Fortran writes exponents with D. Zero bytes are damage, which NumPy would drop from a field.
AS_PYTHON_READS = bytes.maketrans(b"Dd\0", b"EE?")


def numbers_in(fields: list[bytes]) -> list[float]:
    """A blank field is zero, and one that holds no number is NaN."""
    numbers = []
    for field in fields:
        try:
            numbers.append(float(field))
        except ValueError:
            numbers.append(np.nan if field.strip() else 0.0)
    return numbers
