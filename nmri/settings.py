"""Settings: `nmri.toml`, then `NMRI_*` variables, then flags, the later winning.

`nmri.pipeline.prepare.remembered_settings` puts those that a store remembers beneath them.

Nothing here is secret, so all of it may be logged and stored. Credentials stay in the
environment variables of the service that they belong to.
"""

import difflib
import os
import re
import tomllib
from datetime import date
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator
from pydantic_settings import (
    BaseSettings,
    InitSettingsSource,
    PydanticBaseSettingsSource,
    SettingsConfigDict,
)

from nmri.core.geodesy import box_of
from nmri.core.locations import read_local
from nmri.core.systems import in_usual_order
from nmri.errors import InputError, NmriError
from nmri.formats.dates import parse_date
from nmri.formats.delimited import decode_text
from nmri.reflectometry.settings import GroundSettings
from nmri.sources.net.services import DownloadSettings
from nmri.sources.registry import REGISTRY
from nmri.vegetation.settings import IndexSettings

SETTINGS_FILE = Path("nmri.toml")


class MeasureSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    mask_deg: float = Field(
        10.0,
        ge=0,
        lt=90,
        description="Observations of satellites below this elevation are left out of MP1rms [°]",
    )
    min_hours: float = Field(
        18.0,
        ge=0,
        le=24,
        description="A day with fewer hours of data than this is left out of the index",
    )
    teqc_version: Literal["2019Feb25", "2015Nov6"] = Field(
        "2019Feb25",
        description="The version of teqc whose rule `mp1rms` follows: `2019Feb25` or `2015Nov6`",
    )
    systems: str = Field(
        "G",
        description="The satellite systems to measure: `G` for GPS, `R` for GLONASS, `E` for "
        "Galileo and `C` for BeiDou, as in `GREC`. `mp1rms` is always that of GPS",
    )

    @field_validator("systems", mode="before")
    @classmethod
    def _as_letters(cls, value: Any) -> Any:
        if isinstance(value, list | tuple) and all(isinstance(item, str) for item in value):
            value = "".join(value)
        return in_usual_order(value) if isinstance(value, str) else value


class Measuring(MeasureSettings):
    """All that a worker needs to measure a day."""

    # Left out of a day's digest, or a run without the stage would measure all again and erase it.
    ground: GroundSettings | None = Field(None, exclude=True)

    @property
    def other_systems(self) -> str:
        """The letters besides GPS, which is measured in any case."""
        return self.systems.replace("G", "")


class About(BaseModel):
    """What the catalog says of whoever publishes the store."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    publisher: str = Field("", description="The publisher of the store, whom its citation names")
    url: str = Field(
        "",
        pattern=r"^((https?|s3)://[^\s@?]+)?$",
        description="The store's public address, or its DOI as a URL, for the citation",
    )
    license: str = Field(
        "other", pattern=r"^[\w.+-]+$", description="The data's licence, such as `CC-BY-4.0`"
    )


def _exists(path: str) -> bool:
    return os.access(path, os.F_OK)


def _with_defaults(model: type[BaseModel], values: Any) -> Any:
    """The word `default` unsets a setting. Leaving it out would keep what the store remembers."""
    if not isinstance(values, dict):
        return values
    plain = dict(values)
    for name, field in model.model_fields.items():
        if name not in values or name in ("store", "stations", "equipment"):
            continue
        if isinstance(field.default, BaseModel):
            plain[name] = _with_defaults(type(field.default), values[name])
        elif values[name] in ("default", ["default"]) and not (
            name == "source" and _exists("default")
        ):
            plain[name] = field.default
    return plain


class Work(BaseModel):
    """What a run is to do. Unlike `Settings` it reads nothing by itself, so a flow can take it."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    source: tuple[str, ...] = Field(
        (),
        description="Where the stations' files come from: services, folders, buckets or path "
        "templates. They are tried in this order",
    )
    orbits: tuple[str, ...] | None = Field(
        None,
        description="Where to get the orbits that a source lacks: "
        f"`{'`, `'.join(REGISTRY.orbit_sources)}`, a folder or a bucket",
    )
    environment: tuple[str, ...] | None = Field(
        None,
        description="The sources of weather, snow and NDVI. If two have a value for the same day, "
        "the one named first is used",
    )
    trusted_feeds: tuple[str, ...] = Field(
        (),
        description="The feeds whose replies are stored even if they [look wrong]"
        "(weather.md#doubtful-replies)",
    )
    stations: tuple[str, ...] = Field(
        (), description="The stations to process: their codes, files that list them, or `pbo`"
    )
    file_station: str | None = Field(
        None,
        description="The station to which a folder's files belong if they have no standard name. "
        "Its flag is `--station`",
    )
    network: tuple[str, ...] = Field(
        (),
        description="The networks whose stations are processed: "
        f"`{'`, `'.join(REGISTRY.network_names)}`, "
        "or one of EarthScope's names such as `PERM:Alaska`",
    )
    bbox: tuple[float, float, float, float] | None = Field(
        None, description="Process only the stations in this box: west, south, east and north [°]"
    )
    start: date | None = Field(
        None, description="The first day to process. If it is unset, services start at 2007-01-01"
    )
    end: date | None = Field(
        None, description="The last day to process. If it is unset, services end with yesterday"
    )
    equipment: tuple[str, ...] = Field(
        (),
        description="Files that tell of changes of equipment: site logs, `station.info` files and "
        "files of edits. Every run reads them again",
    )
    max_failed_share: float = Field(
        0.5,
        ge=0,
        le=1,
        description="A run counts as failed if more than this share of its station-days fails, "
        "or of its requests to one feed",
    )
    measure: MeasureSettings = MeasureSettings()
    download: DownloadSettings = DownloadSettings()
    index: IndexSettings = IndexSettings()
    ground: GroundSettings = GroundSettings()
    about: About = About()

    @property
    def measuring(self) -> Measuring:
        ground = self.ground if self.ground.enabled else None
        return Measuring(**self.measure.model_dump(), ground=ground)

    @model_validator(mode="before")
    @classmethod
    def _with_defaults(cls, values: Any) -> Any:
        return _with_defaults(cls, values)

    @field_validator(
        "source", "orbits", "environment", "trusted_feeds", "network", "equipment", mode="before"
    )
    @classmethod
    def _split(cls, value: Any) -> Any:
        """Commas part a list, except in the name of an existing file or folder."""
        items = [value] if isinstance(value, str) else value
        if not isinstance(items, list | tuple) or not all(isinstance(item, str) for item in items):
            return value
        if "" in items and len(items) == 1 and not isinstance(value, str):
            raise ValueError("an empty name is no source")
        parts = [
            p.strip() for item in items for p in ([item] if _exists(item) else item.split(","))
        ]
        return [] if [part.lower() for part in parts] == ["none"] else list(filter(None, parts))

    @field_validator("trusted_feeds")
    @classmethod
    def _are_feeds(cls, value: tuple[str, ...]) -> tuple[str, ...]:
        for name in set(value) - REGISTRY.feeds.keys():
            raise ValueError(f"there is no feed {name}; there are {', '.join(REGISTRY.feeds)}")
        return value

    @field_validator("start", "end", mode="before")
    @classmethod
    def _as_date(cls, value: Any) -> Any:
        return parse_date(str(value)) if isinstance(value, str | int) else value

    @field_validator("stations", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @field_validator("file_station")
    @classmethod
    def _is_code(cls, value: str | None) -> str | None:
        if value is not None and not re.fullmatch(r"\w{4}(\d\d[A-Za-z]{3})?", value, re.ASCII):
            raise ValueError("it must be one code of four characters or nine; see also --stations")
        return value and value.upper()

    @field_validator("bbox", mode="before")
    @classmethod
    def _numbers(cls, value: Any) -> Any:
        return value.strip("[]").replace(",", " ").split() if isinstance(value, str) else value

    @field_validator("bbox")
    @classmethod
    def _is_box(cls, value: tuple[float, ...] | None) -> tuple[float, ...] | None:
        return value and tuple(box_of(*value))


# The part of `Work` that a release follows from.
DERIVING = {"equipment", "index", "ground", "about"}


class Settings(BaseSettings, Work):
    model_config = SettingsConfigDict(
        env_prefix="NMRI_", env_nested_delimiter="__", enable_decoding=False, frozen=True
    )

    store: str | None = Field(
        None, description="Where the store is: a folder, or `s3://bucket/prefix`"
    )
    scheduler: str | None = Field(
        None, description="The address of a Dask scheduler to use instead of a local cluster"
    )
    workers: int | None = Field(
        None,
        ge=1,
        description="The number of worker processes in the local cluster. If it is unset, there is "
        "one for each core, up to 8",
    )
    keep_days: int | None = Field(
        None,
        ge=0,
        le=36_500,
        description="Pruning keeps every release for this many days. If it is unset, no pruning is "
        "scheduled",
    )

    def work(self) -> Work:
        return Work(**{name: getattr(self, name) for name in Work.model_fields})

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        return init_settings, env_settings, InitSettingsSource(settings_cls, _read_file())


def load_settings(**flags: Any) -> Settings:
    """The settings in force. A flag of None, here or in a section's dict, was not given."""
    try:
        return Settings(**_given(flags))
    except ValidationError as error:
        raise NmriError("\n".join(map(_explain, error.errors()))) from None


def setting_names() -> list[str]:
    names = []
    for name, field in Settings.model_fields.items():
        if isinstance(field.default, BaseModel):
            names += [f"{name}.{inner}" for inner in type(field.default).model_fields]
        else:
            names.append(name)
    return names


def unknown_variables() -> list[str]:
    """A warning for each `NMRI_*` variable that is no setting."""
    known = [f"NMRI_{name.replace('.', '__')}".upper() for name in setting_names()]

    def nearest(name: str) -> str:
        return difflib.get_close_matches(name.upper(), known, n=1, cutoff=0)[0]

    return [
        f"{name} is no setting; did you mean {nearest(name)}?"
        for name in os.environ
        if name.upper().startswith("NMRI_") and "__".join(name.upper().split("__")[:2]) not in known
    ]


def _read_file() -> dict[str, Any]:
    if not SETTINGS_FILE.exists():
        return {}
    text = decode_text(read_local(SETTINGS_FILE), str(SETTINGS_FILE))
    try:
        return _plain_names(tomllib.loads(text.replace("\xa0", " ").rstrip("\x1a")))
    except (ValueError, RecursionError) as error:
        advice = "; text goes in straight quotes, and a path with \\ in 'single' ones"
        raise InputError(str(SETTINGS_FILE), f"{error}{advice * ('(at ' in str(error))}") from None


def _plain_names(table: dict[str, Any]) -> dict[str, Any]:
    plain = {}
    for name, value in table.items():
        if (key := name.lower().replace("-", "_")) in plain:
            raise ValueError(f"{key} is set twice")
        plain[key] = _plain_names(value) if isinstance(value, dict) else value
    return plain


def _given(flags: dict[str, Any]) -> dict[str, Any]:
    return {
        name: _given(value) if isinstance(value, dict) else value
        for name, value in flags.items()
        if value is not None
    }


def _nearest(name: str, known: list[str]) -> list[str]:
    """By its last word first, since a setting often stands under the wrong heading."""
    by_word = {other.rpartition(".")[2]: other for other in known}
    words = difflib.get_close_matches(name.rpartition(".")[2], by_word, n=1, cutoff=0.65)
    return [by_word[word] for word in words] or difflib.get_close_matches(
        name, known, n=1, cutoff=0.5
    )


def _explain(problem: Any) -> str:
    name = ".".join(part for part in problem["loc"] if isinstance(part, str))
    where = f"(in {SETTINGS_FILE}, an NMRI_* variable or a flag)"
    if problem["type"] != "extra_forbidden":
        # An address may hold a password.
        value = "" if "://" in str(problem["input"]) else f" = {problem['input']!r}"
        return f"setting {name}{value} {where}: {problem['msg'].removeprefix('Value error, ')}"
    sections = {known.split(".")[0] for known in setting_names()}
    nearest = _nearest(name, [*setting_names(), *sections])
    return f"unknown setting {name} {where}" + (f"; did you mean {nearest[0]}?" if nearest else "")
