"""The choices that the papers leave open."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from nmri.core.constants import SECTOR_DEGREES

Month = Annotated[int, Field(ge=1, le=12)]
Azimuth = Annotated[int, Field(ge=0, le=360, multiple_of=SECTOR_DEGREES)]
Days = Annotated[int, Field(ge=0, le=30)]


def _setting(default: Any, description: str, **limits: Any) -> Any:
    return Field(default=default, description=description, **limits)


class IndexSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    algorithm: Literal["v1", "v2", "v3"] = _setting(
        "v3", "The method of the index: `v1`, `v2` or `v3`"
    )
    variable: Literal["mp1rms", "mp1rms_arc"] = _setting(
        "mp1rms", "The daily value that feeds the index: `mp1rms` or `mp1rms_arc`"
    )
    azimuths: tuple[Azimuth, Azimuth] | None = _setting(
        None,
        "Use only this range of azimuths, clockwise, in steps of 30°: `300,60` is the north",
        examples=["[300, 60]"],
    )
    min_span_days: int = _setting(330, "A shorter history may not have seen bare ground", ge=30)
    min_days: int = _setting(60, "With fewer usable days a station has no index", ge=10)
    snow_months: tuple[Month, ...] | None = _setting(
        None,
        "Months to drop as snowy. If unset, v1 takes them from the station's snow record",
        examples=["[12, 1, 2]"],
    )
    snow_depth_m: float = _setting(0.05, "More is snow; GPS reads a few cm on bare ground", ge=0)
    snow_water_mm: float = _setting(2.0, "More snow water is snow, where no depth is known", ge=0)

    cloud_gap_days: int = _setting(16, "v2, v3: a longer gap in snow cover is no mere cloud", ge=0)
    snow_from_heights: bool = _setting(True, "v2, v3: reflector heights are evidence of snow")
    melt_snow_days: int = _setting(
        14, "v2, v3: snow days nearby that bring the melt limit to 1σ", ge=1
    )
    rain_days_after: tuple[Days, Days] = _setting(
        (1, 2), "v2, v3: days marked after 6 mm and after 10 mm of rain"
    )
    wet_spell_days: int = _setting(
        6, "v2, v3: rain days nearby that bring the rain limit to 1σ", ge=1
    )
    use_gauge: bool = _setting(True, "v2, v3: take the larger of the model's and the gauge's rain")
    spike_sigmas: float = _setting(
        4.0, "v2, v3: a day this far from its neighbours is a spike", gt=0
    )
    find_steps: bool = _setting(True, "v2, v3: look for steps that no log explains")
    min_step: float = _setting(0.035, "v2, v3: the least unlogged step, as a share of MP1rms", gt=0)
    change_sigmas: float = _setting(
        3.0, "v2, v3: how far the jump at a change of firmware or setup has to stand out", gt=0
    )
    offset: float = _setting(0.0, "v2, v3: added to the index; the thesis mentions 0.1")
    receiver_noise_m: float | None = _setting(
        None,
        "v2, v3: the receiver's noise, if known; gives `nmri_noise_aware`",
        ge=0,
        examples=["0.1"],
    )
    max_outage_days: int = _setting(
        14, "v2, v3: iNMRI is interpolated across outages of up to this many days", ge=0
    )
    season_share: float = _setting(
        0.25, "v2, v3: the share of its amplitude at which a season starts and ends", gt=0, lt=1
    )

    @field_validator("snow_months", "azimuths", "rain_days_after", mode="before")
    @classmethod
    def _split(cls, value: Any) -> Any:
        """Variables and flags give lists as `12,1,2`, or `none` for an empty one."""
        if not isinstance(value, str):
            return value
        return [] if value.lower() == "none" else value.strip("[]").replace(",", " ").split()

    @field_validator("algorithm", "variable", mode="before")
    @classmethod
    def _lower(cls, value: Any) -> Any:
        return value.lower() if isinstance(value, str) else value

    @field_validator("azimuths")
    @classmethod
    def _has_width(cls, value: tuple[int, int] | None) -> tuple[int, int] | None:
        if value and value[0] == value[1]:
            raise ValueError("the range is empty")
        return value
