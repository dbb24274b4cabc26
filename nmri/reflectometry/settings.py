"""The choices behind reflector heights, and behind what follows from them."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, field_validator

Azimuth = Annotated[float, Field(ge=0, le=360)]
Elevation = Annotated[float, Field(ge=0, le=60)]
Month = Annotated[int, Field(ge=1, le=12)]
Height = Annotated[float, Field(ge=0.1, le=200)]
Residual = Annotated[float, Field(ge=0, le=0.3)]


class ArcSettings(BaseModel):
    """The limits and checks that `find_arcs` applies to each arc.

    The defaults of the checks are gnssrefl's, so that results can be compared with that program's.
    The settings in the section `ground` have the same names.

    Example:
        >>> from nmri.reflectometry import ArcSettings
        >>> ArcSettings(azimuths=(90, 270), heights=(1, 4)).elevations
        (5.0, 25.0)
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    elevations: tuple[Elevation, Elevation] = Field(
        (5.0, 25.0),
        description="The lowest and highest elevation of the part of each arc that is used [°]",
    )
    azimuths: tuple[Azimuth, ...] = Field(
        (0.0, 360.0),
        description="The ranges of azimuth that are used, each running clockwise from north [°]. "
        "For example, `300,60,90,180` gives two ranges",
    )
    heights: tuple[Height, Height] = Field(
        (0.5, 8.0), description="The lowest and highest reflector height that is searched for [m]"
    )
    refraction: bool = Field(
        True, description="Whether to correct elevations for the bending of the signal in the air"
    )
    min_amplitude: float = Field(
        5.0, ge=0, description="An arc is accepted only if its amplitude is greater than this [V/V]"
    )
    min_peak_to_noise: float = Field(
        2.8,
        ge=0,
        description="An arc is accepted only if its spectrum's peak is more than this many times "
        "the spectrum's mean",
    )
    max_minutes: float = Field(
        75.0, gt=0, description="An arc is accepted only if it takes less time than this [min]"
    )
    end_tolerance: float = Field(
        2.0,
        ge=0,
        description="An arc is accepted only if it comes this near to both limits of elevation [°]",
    )

    @field_validator("elevations", "azimuths", "heights", mode="before")
    @classmethod
    def _split(cls, value: Any) -> Any:
        return value.strip("[]").replace(",", " ").split() if isinstance(value, str) else value

    @field_validator("elevations", "heights")
    @classmethod
    def _rises(cls, value: tuple[float, float]) -> tuple[float, float]:
        if value[1] - value[0] < 0.5:
            raise ValueError("the second limit has to be at least 0.5 above the first")
        return value

    @field_validator("azimuths")
    @classmethod
    def _in_pairs(cls, value: tuple[float, ...]) -> tuple[float, ...]:
        if not value or len(value) % 2 or any(map(float.__eq__, value[::2], value[1::2])):
            raise ValueError("each range needs a start and another end")
        return value


class GroundSettings(ArcSettings):
    enabled: bool = Field(
        False, description="Whether runs also measure reflector heights, snow and soil from RINEX"
    )
    bare_month: Month | None = Field(
        None,
        description="The month in which the snow-free height is measured. If it is unset, that is"
        " September, or March in the southern hemisphere",
        examples=["8"],
    )
    bare_months: dict[str, Month] = Field(
        {},
        description="For single stations, a month to use instead of `bare_month`, for example "
        "where a crop stands in September",
        examples=["{ P041 = 11 }"],
    )
    bare_heights: dict[str, Height] = Field(
        {},
        description="For single stations, the antenna's height above snow-free ground [m]. Snow "
        "water equivalent is fitted at these stations only",
        examples=["{ P041 = 1.9 }"],
    )
    residual_moisture: Residual = Field(
        0.05,
        description="The soil moisture of the driest tenth of the days, to which the series is "
        "levelled [m³/m³]",
    )
    residual_moistures: dict[str, Residual] = Field(
        {},
        description="For single stations, a value to use instead of `residual_moisture`",
        examples=["{ P041 = 0.08 }"],
    )

    def residual_at(self, code: str, long_code: str = "") -> float:
        own = self.residual_moistures
        return own.get(long_code, own.get(code, self.residual_moisture))

    def month_at(self, code: str, latitude: float, long_code: str = "") -> int:
        own = self.bare_months.get(long_code) or self.bare_months.get(code)
        return own or self.bare_month or (3 if latitude < 0 else 9)

    @field_validator("bare_months", "bare_heights", "residual_moistures")
    @classmethod
    def _upper(cls, value: dict[str, Any]) -> dict[str, Any]:
        return {code.upper(): own for code, own in value.items()}
