"""Constants of GPS (IS-GPS-200), of WGS 84, and of how a day is broken down."""

from datetime import date

SPEED_OF_LIGHT = 299_792_458.0  # m/s
MILLISECOND = SPEED_OF_LIGHT / 1000  # m, by which unsteered receivers reset their clocks
L1_FREQUENCY = 1575.42e6  # Hz
L2_FREQUENCY = 1227.60e6  # Hz
L5_FREQUENCY = 1176.45e6  # Hz (IS-GPS-705)
L1_WAVELENGTH = SPEED_OF_LIGHT / L1_FREQUENCY  # m
L2_WAVELENGTH = SPEED_OF_LIGHT / L2_FREQUENCY  # m
FREQUENCIES: dict[str, float] = {"L1": L1_FREQUENCY, "L2": L2_FREQUENCY, "L5": L5_FREQUENCY}  # Hz
WAVELENGTHS: dict[str, float] = {name: SPEED_OF_LIGHT / hz for name, hz in FREQUENCIES.items()}  # m

EARTH_GM = 3.986005e14  # m³/s²
EARTH_ROTATION = 7.2921151467e-5  # rad/s
EARTH_RADIUS = 6_378_137.0  # m, equatorial
EARTH_FLATTENING = 1 / 298.257223563

GPS_EPOCH = date(1980, 1, 6)
DAY_SECONDS = 86_400
WEEK_SECONDS = 7 * DAY_SECONDS

N_SATELLITES = 32
N_TRACKS = 4 * N_SATELLITES  # each in each quadrant of the sky
N_SECTORS = 12
SECTOR_DEGREES = 360 // N_SECTORS
N_BANDS = 18  # of elevation, from the horizon up
BAND_DEGREES = 90 // N_BANDS
