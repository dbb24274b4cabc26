"""Level ground: soil, and the layers on it."""

from dataclasses import KW_ONLY, dataclass
from typing import Protocol

from nmri.core.constants import L1_FREQUENCY
from nmri.errors import NmriError
from nmri.reflectometry.checks import require_within
from nmri.reflectometry.permittivity import (
    canopy_permittivity,
    snow_permittivity,
    soil_permittivity,
)

_MAX_THICKNESS = 50.0  # m


@dataclass(frozen=True, kw_only=True)
class Soil:
    """Frozen below 0 °C. The texture is by default the sandy loam of Wu et al. (2018)."""

    moisture: float = 0.15  # m³/m³, frozen or not
    temperature: float = 10.0  # °C
    sand: float = 51.5  # %
    clay: float = 13.5  # %
    bulk_density: float = 1.6  # g/cm³

    def __post_init__(self) -> None:
        self.permittivity_at(L1_FREQUENCY)

    def permittivity_at(self, frequency: float) -> complex:
        texture = {"sand": self.sand, "clay": self.clay, "bulk_density": self.bulk_density}
        return complex(soil_permittivity(frequency, self.moisture, self.temperature, **texture))


class Cover(Protocol):
    """A layer on the soil."""

    @property
    def thickness(self) -> float:
        """[m]"""

    @property
    def raggedness(self) -> float:
        """The RMS height [m] of its top, beyond the roughness of the whole ground."""

    def permittivity_at(self, frequency: float) -> complex: ...


@dataclass(frozen=True)
class Layer:
    """Of a known permittivity ε′ − iε″, such as Jacobson's dry grass: `Layer(0.053, 1.5)`."""

    thickness: float  # m
    permittivity: complex
    _: KW_ONLY
    raggedness: float = 0.0  # m

    def __post_init__(self) -> None:
        require_within("a layer's thickness", self.thickness, 0, _MAX_THICKNESS, "m")
        require_within("a layer's raggedness", self.raggedness, 0, _MAX_THICKNESS, "m")
        _require_passive(self.permittivity)

    def permittivity_at(self, frequency: float) -> complex:
        return complex(self.permittivity)


@dataclass(frozen=True)
class Snow:
    """Dry snow."""

    thickness: float  # m
    density: float  # g/cm³
    _: KW_ONLY
    temperature: float = -5.0  # °C
    raggedness: float = 0.0  # m

    def __post_init__(self) -> None:
        Layer(self.thickness, self.permittivity_at(L1_FREQUENCY), raggedness=self.raggedness)

    def permittivity_at(self, frequency: float) -> complex:
        return complex(snow_permittivity(frequency, self.density, self.temperature))


@dataclass(frozen=True)
class Canopy:
    """Standing plants."""

    thickness: float  # their height [m]
    water: float  # kg/m²
    _: KW_ONLY
    moisture: float = 0.7  # water's share of the fresh weight

    def __post_init__(self) -> None:
        self.permittivity_at(L1_FREQUENCY)

    @property
    def raggedness(self) -> float:
        """Our choice. A level top would be a mirror that gains in strength as the plants grow."""
        return self.thickness / 3

    def permittivity_at(self, frequency: float) -> complex:
        return complex(canopy_permittivity(frequency, self.water, self.thickness, self.moisture))


@dataclass(frozen=True)
class Ground:
    soil: Soil | complex = Soil()  # or its permittivity, ε′ − iε″
    layers: tuple[Cover, ...] = ()  # from the top down
    _: KW_ONLY
    roughness: float = 0.0  # RMS height [m] of the surface, which the layers follow

    def __post_init__(self) -> None:
        require_within("the ground's roughness", self.roughness, 0, 1, "m")
        _require_passive(self.soil_permittivity_at(L1_FREQUENCY))

    @property
    def thickness(self) -> float:
        """Of all layers [m]."""
        return sum(layer.thickness for layer in self.layers)

    def soil_permittivity_at(self, frequency: float) -> complex:
        if isinstance(self.soil, Soil):
            return self.soil.permittivity_at(frequency)
        return complex(self.soil)


def _require_passive(permittivity: complex) -> None:
    if not (permittivity.real >= 1 and permittivity.imag <= 0):
        raise NmriError(
            f"a permittivity is ε′ − iε″ with ε′ ≥ 1 and ε″ ≥ 0, like 21-3.5j; not {permittivity}"
        )
