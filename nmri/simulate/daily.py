"""Years of a simulated station: weather, snow, vegetation, ageing, and the MP1rms they make.

The models are simple on purpose. Their sizes are of the order seen at P041.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np

from nmri.core.arrays import Dates, Floats
from nmri.core.geodesy import Position
from nmri.reflectometry.ground import Canopy, Cover, Ground, Snow, Soil

ANTENNA_HEIGHT = 2.0  # m
NOISE_SHARE = 0.33  # the code's noise at the zenith, as a share of bare ground's MP1rms
SNOW_DENSITY = 0.3  # g/cm³
_DEEPEST_SNOW = 1.4  # m; an antenna on its mast stays above it


@dataclass(frozen=True)
class Climate:
    name: str
    temperature: float  # °C, the year's mean
    temperature_swing: float  # °C, half the range between summer and winter
    warmest_day: int  # of the year
    wet_share: float  # of days with precipitation
    wettest_day: int
    wet_seasonality: float  # 0 for rain all year round, 1 for a season without any
    green_day: int  # when the vegetation peaks
    green_up_days: float  # standard deviations of its rise and fall
    dry_down_days: float
    greenness: float  # the peak NMRI of an average year
    sharpness: float = (
        2.0  # the exponent of a season's curve: 2 is a bell, and more has steep flanks
    )


PRAIRIE = Climate("prairie", 10, 12, 200, 0.20, 150, 0.4, 165, 26, 55, 0.10)
MOUNTAIN = Climate("mountain meadow", 4, 12, 200, 0.27, 40, 0.3, 185, 22, 38, 0.14)
ALASKA = Climate("Alaskan tundra", -2, 17, 195, 0.30, 220, 0.3, 205, 20, 28, 0.13)
CALIFORNIA = Climate("Californian grassland", 16, 7, 205, 0.18, 15, 1.0, 65, 42, 30, 0.17)
SHARP_CALIFORNIA = Climate("Californian annuals", 16, 9, 205, 0.12, 15, 1.0, 105, 26, 26, 0.30, 5)
DESERT = Climate("desert", 20, 11, 200, 0.04, 30, 0.6, 85, 20, 25, 0.03)
PATAGONIA = Climate("Patagonian steppe", 8, 8, 17, 0.18, 180, 0.4, 335, 28, 45, 0.09)


@dataclass(frozen=True)
class Site:
    code: str
    position: Position
    climate: Climate
    bare_mp1rms: float = 0.30  # m
    noise: float = 0.007  # of a day's value, relative
    ageing: float = 0.003  # relative rise a year, from each receiver's first day
    curvature: float = 0.0  # a further rise with the square of the receiver's age in years
    per_degree: float = 0.0  # relative rise with temperature
    swaps: tuple[
        tuple[date, float], ...
    ] = ()  # a new receiver's first day, and its step as a ratio
    logs_swaps: bool = True
    outages: tuple[tuple[date, date], ...] = ()  # first and last day
    droughts: tuple[int, ...] = ()  # years whose season has 40% of its strength
    blooms: tuple[int, ...] = ()  # years whose season has 140% of the usual strength
    swap_noises: tuple[float, ...] = ()  # in place of `noise`, for each new receiver in turn


@dataclass(frozen=True)
class Simulation:
    site: Site
    dates: Dates
    mp1rms: Floats  # m; NaN in outages
    environment: dict[str, Floats]  # by the archive's names
    true_nmri: Floats  # what the vegetation alone takes off the bare ground's MP1rms
    true_snow: Floats  # mm of water on the ground
    true_noise: Floats  # m, of the code at the zenith; it follows the receiver and not the ground

    @property
    def snow_depth(self) -> Floats:
        """[m]"""
        return (self.true_snow / (1000 * SNOW_DENSITY)).clip(max=_DEEPEST_SNOW)

    def ground_on(self, day: date) -> Ground:
        """For the forward model. An NMRI of 0.1 stands for 0.4 kg/m² of water in the plants."""
        place = (day - self.dates[0].item()).days
        depth, water = float(self.snow_depth[place]), 4 * float(self.true_nmri[place])
        cover: Cover = Snow(depth, SNOW_DENSITY) if depth else Canopy(0.3, water)
        warmth = float(self.environment["temperature_mean"][max(place - 2, 0) : place + 1].mean())
        return Ground(Soil(moisture=0.2, temperature=min(max(warmth, -20), 35)), (cover,))


def simulate(site: Site, first: date, last: date, seed: int) -> Simulation:
    random = np.random.default_rng([seed, *site.code.encode()])
    dates = np.arange(np.datetime64(first), np.datetime64(last) + 1)
    day = (dates - dates[0].astype("datetime64[Y]")).astype(float) + 1
    temperature, precipitation = _weather(site.climate, day, random)
    snow, wetness = _ground(temperature, precipitation)
    dry_years = [year - first.year for year in site.droughts]
    lush_years = [year - first.year for year in site.blooms]
    vegetation = _vegetation(site.climate, day, dry_years, lush_years, random)

    gain, age = np.ones(dates.size), np.arange(dates.size, dtype=float)
    for swap_day, ratio in site.swaps:
        after = dates >= np.datetime64(swap_day)
        gain[after] *= ratio
        age[after] = np.arange(after.sum())
    noise = np.full(dates.size, site.noise)
    for (swap_day, _), own in zip(site.swaps, site.swap_noises, strict=False):
        noise[dates >= np.datetime64(swap_day)] = own
    receiver = gain * (1 + site.ageing * age / 365.25 + site.curvature * (age / 365.25) ** 2)
    receiver *= 1 + site.per_degree * (temperature - site.climate.temperature)
    snow_effect = (1 - np.exp(-snow / 4)) * random.uniform(0.05, 0.11, dates.size)
    surface = (1 - vegetation) * (1 - snow_effect) * (1 - 0.05 * wetness)
    mp1rms = site.bare_mp1rms * receiver * surface * random.normal(1, noise)
    for start, end in site.outages:
        mp1rms[(dates >= np.datetime64(start)) & (dates <= np.datetime64(end))] = np.nan

    # What an operator would have: a weather model's rain, and satellites that clouds get between.
    ndvi = np.where(snow > 2, 0.03, (0.17 + 2.8 * vegetation).clip(max=0.9)) + random.normal(
        0, 0.015, dates.size
    )
    is_cloudy = random.random(dates.size) < np.where(precipitation > 0, 0.9, 0.3)
    environment = {
        "temperature_mean": temperature,
        "temperature_min": temperature - random.uniform(3, 8, dates.size),
        "precipitation": precipitation * random.lognormal(0, 0.3, dates.size),
        "snow_water_equivalent": snow * random.lognormal(0, 0.2, dates.size),
        "snow_cover": np.where(is_cloudy, np.nan, np.where(snow > 0.5, 1 - np.exp(-snow / 8), 0)),
        "ndvi": np.where(np.arange(dates.size) % 16 == 8, ndvi, np.nan),
    }
    code_noise = NOISE_SHARE * site.bare_mp1rms * receiver
    return Simulation(site, dates, mp1rms, environment, vegetation, snow, code_noise)


def _season(day: Floats, peak_day: int) -> Floats:
    return np.cos(2 * np.pi * (day - peak_day) / 365.25)


def _weather(climate: Climate, day: Floats, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Mean temperature [°C], with spells of a few days, and precipitation [mm]."""
    spells = np.convolve(random.normal(0, 2.5, day.size), 0.7 ** np.arange(20))[: day.size]
    usual = climate.temperature + climate.temperature_swing * _season(day, climate.warmest_day)
    chance = climate.wet_share * (1 + climate.wet_seasonality * _season(day, climate.wettest_day))
    amount = random.gamma(0.8, 7.0, day.size)
    return usual + spells, np.where(random.random(day.size) < chance, amount, 0.0)


def _ground(temperature: Floats, precipitation: Floats) -> tuple[Floats, Floats]:
    """Snow water [mm], which melts by degree-days, and the surface's wetness from 0 to 1."""
    snow, water = [0.0], [0.0]
    for warmth, amount in zip(temperature.tolist(), precipitation.tolist(), strict=True):
        pack = snow[-1] + (amount if warmth < 0.5 else 0.0)
        melt = min(pack, max(0.0, 3.0 * warmth) + 0.1)
        snow.append(pack - melt)
        water.append(0.45 * water[-1] + melt + (amount if warmth >= 0.5 else 0.0))
    return np.array(snow[1:]), 1 - np.exp(-np.array(water[1:]) / 12)


def _vegetation(
    climate: Climate,
    day: Floats,
    dry_years: list[int],
    lush_years: list[int],
    random: np.random.Generator,
) -> Floats:
    """A season for every year, each with its own date and strength. The first year is 0."""
    total = np.zeros(day.size)
    for year in range(-1, int(day[-1] / 365.25) + 2):
        offset = day - (365.25 * year + climate.green_day + random.normal(0, 7))
        width = np.where(offset < 0, climate.green_up_days, climate.dry_down_days)
        strength = random.uniform(0.6, 1.4) * (0.4 if year in dry_years else 1)
        strength = 1.4 if year in lush_years else strength
        shape = np.exp(-0.5 * abs(offset / width) ** climate.sharpness)
        total += climate.greenness * strength * shape
    return total
