"""The sources that an operator describes: archives on a server, and the way into a bucket."""

import re
from datetime import date
from functools import lru_cache
from typing import Annotated, Any, Self
from urllib.parse import unquote, urlsplit

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from nmri.errors import NmriError
from nmri.sources.declarations import DataCenter, Layout, Product, Service
from nmri.sources.gnss.template import filled, names_day, names_station, split_template
from nmri.sources.registry.open_archives import CLIENT, OTHER_ARCHIVE

_CONNECTIONS = {"https": 4, "http": 4, "ftp": 2}


def is_on_server(location: str) -> bool:
    """Return whether a source is an address on a web or FTP server."""
    return location.lower().startswith(tuple(f"{scheme}://" for scheme in _CONNECTIONS))


class OwnArchive(BaseModel):
    """One table of `download.archives`. docs/archives.md describes its fields."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    files: tuple[str, ...] = Field(min_length=1)
    orbits: tuple[str, ...] | None = None
    site_logs: str = ""
    connections: Annotated[int, Field(ge=1, le=256)] | None = None
    per_minute: Annotated[float, Field(gt=0)] | None = None

    @field_validator("files", "orbits", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        try:
            require_stations(own_archive("it", self))
        except NmriError as error:
            raise ValueError(str(error)) from None
        return self


class BucketAccess(BaseModel):
    """One table of `download.buckets`. Nothing that is set for the store applies to it."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    endpoint: str = Field("", pattern=r"^(https?://[^\s@?#]+)?$")
    profile: str = ""
    region: str = "us-east-1"

    def options(self) -> dict[str, Any]:
        """Return s3fs's arguments. They name all that `FSSPEC_S3_*` could otherwise add."""
        return {
            "anon": not self.profile,
            "profile": self.profile or None,
            "endpoint_url": self.endpoint or None,
            "client_kwargs": {"region_name": self.region},
            "config_kwargs": {"ignore_configured_endpoint_urls": True},
            "use_ssl": True,
            "requester_pays": False,
            "s3_additional_kwargs": {},
            **dict.fromkeys(("key", "secret", "token", "username", "password")),
        }


@lru_cache(maxsize=64)
def template_archive(template: str) -> DataCenter:
    """Return the data center that one path template on a server stands for, with that name."""
    return _archive(template, urlsplit(_split(template)[0]).netloc, (template,))


def own_archive(name: str, entry: OwnArchive) -> DataCenter:
    """Return the data center of an operator's entry."""
    limits = entry.connections, entry.per_minute
    return _archive(name, name, entry.files, entry.orbits, entry.site_logs, *limits)


def require_stations(center: DataCenter) -> None:
    """Raise `NmriError` unless an archive's templates can lead to each station's own file."""
    for template in center.layout.observations if center.layout else ():
        if "*" not in template.rpartition("/")[2] and not names_station(template):
            raise NmriError(f"the template {template} has no {{station}}, and no * in its name")


def _archive(
    name: str,
    title: str,
    files: tuple[str, ...],
    orbits: tuple[str, ...] | None = None,
    site_logs: str = "",
    connections: int | None = None,
    per_minute: float | None = None,
) -> DataCenter:
    server = _split(files[0])[0]

    def path_of(template: str) -> str:
        own_server, path = _split(template)
        if own_server != server:
            raise NmriError(f"an archive lies on one server, and {own_server} is not {server}")
        return path

    observations = tuple(map(path_of, files))
    beside = tuple(filter(None, dict.fromkeys(map(_orbits_beside, observations))))
    of_orbits = beside if orbits is None else tuple(map(path_of, orbits))
    for template in (*observations, *of_orbits):
        if "*" not in template.rpartition("/")[2] and not names_day(template):
            raise NmriError(
                f"the template {template} names no day; it needs {{year}} or {{yy}}, with "
                "{doy} or with {month} and {day}"
            )
    if any(map(names_station, of_orbits)):
        raise NmriError("orbits serve all stations, so their template can have no {station}")
    is_report = re.search(r"\{yy\}S(\.[\w*]+|\*)?$", observations[0], re.IGNORECASE)
    connections = connections or _CONNECTIONS[urlsplit(server).scheme]
    return DataCenter(
        Service(name, title, server, connections, per_minute),
        CLIENT,
        {name: Product.REPORT if is_report else Product.RINEX},
        OTHER_ARCHIVE,
        has_orbits=bool(of_orbits),
        other_systems="".join(s for s in "REC" if any(s in _systems_in(t) for t in of_orbits)),
        layout=Layout(observations, of_orbits, site_logs and path_of(site_logs), is_bucket=None),
    )


def _split(template: str) -> tuple[str, str]:
    """A template's server and its path there. A folder stands for any file in it."""
    # The address is stored and logged, so a refusal must not repeat it either.
    if not is_on_server(template):
        raise NmriError("an archive's address begins with https://, http:// or ftp://")
    if re.search(r"[?#\x00-\x1f]|://[^/]*@", template):
        raise NmriError("a source's address must hold no user, password or query")
    scheme, _, rest = template.partition("://")
    host, _, path = rest.partition("/")
    port = re.fullmatch(r"(?:[\w.-]+|\[[\da-fA-F:]+\])(?::(\d{1,5}))?", host)
    if port is None or int(port[1] or 0) > 65_535:
        raise NmriError("a source's address must begin with a server's name, which has no field")
    parts = [part for part in unquote(path).split("/") if part]
    split_template("/".join(parts))
    if re.search(r"[{}]", re.sub(r"\{\w+\}", "", path)) or {".", ".."} & set(parts):
        raise NmriError(f"the template {path} has a stray brace, or a folder . or ..")
    if not parts or path.endswith("/") or not re.search(r"[.*]", parts[-1]):
        parts.append("*")
    return f"{scheme}://{host}".lower(), "/".join(parts)


def _systems_in(template: str) -> str:
    """The systems whose orbits a template may lead to. Only a standard name rules any out."""
    from nmri.formats.identify import standard_name  # which the settings must not wait for

    name = standard_name(filled(template.rpartition("/")[2], "", date(2020, 1, 1)) or "")
    return name.orbit_systems if name else "REC"


def _orbits_beside(template: str) -> str:
    """The navigation files in the last folder that all stations share."""
    if not names_station(template) and "*" not in template.rpartition("/")[2]:
        return template  # it names a day's one file, as it may in `--orbits`
    shared = []
    for part in template.split("/")[:-1]:
        if names_station(part) or "*" in part:
            break
        shared.append(part)
    return "/".join([*shared, "*"]) if names_day("/".join(shared)) or "*" in template else ""
