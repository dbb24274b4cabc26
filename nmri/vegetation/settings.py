"""The choices that the papers leave open."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

Month = Annotated[int, Field(ge=1, le=12)]


class IndexSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    algorithm: Literal["v1"] = Field("v1", description="The method of the index")
    variable: Literal["mp1rms", "mp1rms_arc"] = Field(
        "mp1rms", description="The daily value that feeds the index"
    )
    snow_months: tuple[Month, ...] | None = Field(
        None, description="Months to drop as snowy; from the station's snow record if unset"
    )
    min_span_days: int = Field(
        330, ge=2, description="A shorter history may never have seen bare ground: no index"
    )
    min_days: int = Field(60, ge=2, description="With fewer usable days there is no index")
    snow_depth_m: float = Field(
        0.05, ge=0, description="Snow depth above this is snow. GPS reads a few cm on bare ground"
    )
    snow_water_mm: float = Field(10.0, ge=0, description="Snow water above this is snow")

    @field_validator("snow_months", mode="before")
    @classmethod
    def _split(cls, value: Any) -> Any:
        """Variables and flags give lists as `12,1,2`, or `none` for an empty one."""
        if not isinstance(value, str):
            return value
        return [] if value.lower() == "none" else value.strip("[]").replace(",", " ").split()
