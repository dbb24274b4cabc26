"""The choices that the papers leave open."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator

from nmri.core.constants import BAND_DEGREES, SECTOR_DEGREES

Month = Annotated[int, Field(ge=1, le=12)]
Azimuth = Annotated[int, Field(ge=0, le=360, multiple_of=SECTOR_DEGREES)]
Elevation = Annotated[int, Field(ge=0, le=90, multiple_of=BAND_DEGREES)]
Days = Annotated[int, Field(ge=0, le=30)]


def _setting(default: Any, description: str, **limits: Any) -> Any:
    return Field(default=default, description=description, **limits)


class IndexSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    algorithm: Literal["v1", "v2", "v3"] = _setting(
        "v3", "The version of the [method](method.md): `v1`, `v2` or `v3`"
    )
    variable: Literal["mp1rms", "mp1rms_arc"] = _setting(
        "mp1rms", "The daily value from which the index is made: `mp1rms` or `mp1rms_arc`"
    )
    azimuths: tuple[Azimuth, Azimuth] | None = _setting(
        None,
        "Use only this range of azimuths, which runs clockwise from north in steps of"
        " 30°. For example, `300,60` is the north",
        examples=["[300, 60]"],
    )
    elevations: tuple[Elevation, Elevation] | None = _setting(
        None,
        "Use only this range of elevations, in steps of 5°. The index is then made by the arc "
        "rule, whatever `variable` is. It cannot be combined with `azimuths`",
        examples=["[10, 30]"],
    )
    min_span_days: int = _setting(
        330,
        "A station gets no index if its history spans fewer days than this, since it "
        "may not have seen bare ground",
        ge=30,
    )
    min_days: int = _setting(
        60, "A station gets no index if it has fewer usable days than this", ge=10
    )
    snow_months: tuple[Month, ...] | None = _setting(
        None,
        "The months, from 1 to 12, that are dropped as snowy. If it is unset, v1 "
        "takes them from the station's record of snow",
        examples=["[12, 1, 2]"],
    )
    snow_depth_m: float = _setting(
        0.05,
        "A greater depth counts as snow [m]. It is above zero because GPS reads a few"
        " centimetres on bare ground",
        ge=0,
    )
    snow_water_mm: float = _setting(
        2.0, "Where no depth is known, a greater snow water equivalent counts as snow [mm]", ge=0
    )
    model_snow_share: float = _setting(
        0.1,
        "Where only a weather model tells of snow, a day counts as snowy if more than this share "
        "of the model's cell is covered",
        ge=0,
        le=1,
    )

    cloud_gap_days: int = _setting(
        16,
        "A gap in snow cover of more days than this counts as missing data, and not "
        "as cloud (v2 and v3)",
        ge=0,
    )
    snow_from_heights: bool = _setting(
        True, "Whether the snow depth from reflector heights can drop a day as snow (v2 and v3)"
    )
    melt_snow_days: int = _setting(
        14,
        "With this many snow days nearby, a day is dropped as melt if it is only 1σ "
        "low (v2 and v3)",
        ge=1,
    )
    rain_days_after: tuple[Days, Days] = _setting(
        (1, 2),
        "For how many days after 6 mm, and after 10 mm, the rain may still affect "
        "MP1rms (v2 and v3)",
    )
    wet_spell_days: int = _setting(
        6,
        "With this many rain days nearby, a day is dropped as rain if it is only 1σ "
        "low (v2 and v3)",
        ge=1,
    )
    use_gauge: bool = _setting(
        True,
        "Whether to take the larger of the weather model's rain and the station's "
        "own. If not, the station's gauge only fills gaps (v2 and v3)",
    )
    spike_sigmas: float = _setting(
        4.0,
        "A day is dropped as a spike if it lies this many standard deviations from "
        "its neighbours (v2 and v3)",
        gt=0,
    )
    find_steps: bool = _setting(
        True, "Whether to search the series for steps that no log explains (v2 and v3)"
    )
    min_step: float = _setting(
        0.035,
        "The smallest unlogged step that starts a segment, as a share of MP1rms (v2 and v3). In v3 "
        "a jump in the receiver's noise can show a smaller one",
        gt=0,
    )
    change_sigmas: float = _setting(
        3.0,
        "A change of firmware or setup starts a segment if MP1rms jumps by this many "
        "standard deviations (v2 and v3)",
        gt=0,
    )
    offset: float = _setting(
        0.0, "A constant that is added to the index. Pratt (2015) mentions 0.1 (v2 and v3)"
    )
    receiver_noise_m: float | None = _setting(
        None,
        "The receiver's own noise [m], for `nmri_noise_aware`. If it is unset, each segment's "
        "measured noise is used (v2 and v3)",
        ge=0,
        examples=["0.1"],
    )
    max_outage_days: int = _setting(
        14, "iNMRI is interpolated across outages of up to this many days (v2 and v3)", ge=0
    )
    season_share: float = _setting(
        0.25,
        "A season starts and ends where the index passes this share of the way from "
        "its low to its peak (v2 and v3)",
        gt=0,
        lt=1,
    )

    @property
    def part_of_sky(self) -> bool:
        """Whether azimuths or elevations are chosen."""
        return bool(self.azimuths or self.elevations)

    @field_validator("snow_months", "azimuths", "elevations", "rain_days_after", mode="before")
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

    @field_validator("elevations")
    @classmethod
    def _is_a_range_of_its_own(
        cls, value: tuple[int, int] | None, info: ValidationInfo
    ) -> tuple[int, int] | None:
        if value and value[0] >= value[1]:
            raise ValueError("the lower elevation comes first, and the range must not be empty")
        if value and info.data.get("azimuths"):
            raise ValueError(
                "it cannot be combined with index.azimuths, since MP1rms is stored by azimuth and "
                "by elevation, but not by both; give one of them as `default`"
            )
        return value
