"""The outside services: where they are, how hard they may be pressed, and how to call them."""

import difflib
import ipaddress
from dataclasses import dataclass, replace
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, field_validator


@dataclass(frozen=True)
class Service:
    title: str
    url: str
    connections: int  # requests under way at once, in the whole cluster
    per_minute: float | None = None
    aliases: tuple[str, ...] = ()  # other addresses of its own, which may be sent its token


# Only POWER's rate has been reported. The other limits are modest guesses.
SERVICES = {
    "earthscope": Service(
        "EarthScope",
        "https://data.earthscope.org/archive/gnss",
        8,
        aliases=("https://gage-data.earthscope.org",),
    ),
    "earthscope_login": Service("EarthScope's login", "https://login.earthscope.org", 1),
    "earthscope_api": Service("EarthScope's network lists", "https://api.earthscope.org/beta", 2),
    "earthscope_sites": Service(
        "EarthScope's site list", "https://web-services.unavco.org/gps/metadata", 2
    ),
    "cors": Service("NOAA CORS", "https://noaa-cors-pds.s3.amazonaws.com", 16),
    "earthdata": Service("Earthdata's login", "https://urs.earthdata.nasa.gov", 1),
    "nldas": Service("NLDAS-2 at Giovanni", "https://api.giovanni.earthdata.nasa.gov", 4),
    "power": Service("NASA POWER", "https://power.larc.nasa.gov/api", 2, per_minute=30),
    "appeears": Service("AppEEARS", "https://appeears.earthdatacloud.nasa.gov/api", 2),
    "ornl": Service("ORNL's MODIS service", "https://modis.ornl.gov/rst/api/v1", 4),
    "snotel": Service(
        "SNOTEL", "https://wcc.sc.egov.usda.gov/awdbRestApi/services/v1", 2, per_minute=60
    ),
}


def nearest_of(word: str, known: Any) -> str:
    """The end of a sentence about an unknown word."""
    close = difflib.get_close_matches(word, list(known), n=1)
    return f"did you mean {close[0]}?" if close else f"there are {', '.join(known)}"


class DownloadSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    attempts: int = Field(8, ge=1, le=30, description="Tries of one request")
    backoff_seconds: float = Field(
        0.5, ge=0, description="The first wait before another try; it doubles five times"
    )
    timeout_seconds: float = Field(90.0, gt=0, description="The longest silence of a service")
    settle_days: int = Field(
        30, ge=0, description="A missing or unusable GNSS file is asked for until it is this old"
    )
    order_wait_minutes: float = Field(
        5.0, ge=0, description="How long a run waits for AppEEARS before it leaves an order open"
    )
    snotel_km: float = Field(10.0, ge=0, description="The farthest SNOTEL site that is used")
    urls: dict[str, str] = Field(
        {},
        description="Another address, by [service](sources.md#services)",
        examples=['{ cors = "https://geodesy.noaa.gov/corsdata" }'],
    )
    connections: dict[str, Annotated[int, Field(ge=1, le=256)]] = Field(
        {}, description="Requests under way at once, by service", examples=["{ earthscope = 8 }"]
    )
    per_minute: dict[str, Annotated[float, Field(gt=0)]] = Field(
        {}, description="Requests begun in a minute, by service", examples=["{ power = 30 }"]
    )

    @field_validator("urls", "connections", "per_minute")
    @classmethod
    def _names_services(cls, value: dict[str, Any]) -> dict[str, Any]:
        for name in value.keys() - SERVICES.keys():
            raise ValueError(f"there is no service {name}; {nearest_of(name, SERVICES)}")
        return value

    @field_validator("urls")
    @classmethod
    def _are_plain(cls, value: dict[str, str]) -> dict[str, str]:
        return {name: checked_url(url) for name, url in value.items()}

    def service(self, name: str) -> Service:
        usual = SERVICES[name]
        url = self.urls.get(name, usual.url)
        own = (usual.url, *usual.aliases)
        return replace(
            usual,
            url=url,
            connections=self.connections.get(name, usual.connections),
            per_minute=self.per_minute.get(name, usual.per_minute),
            aliases=own if origin(url) in map(origin, own) else (),
        )


def origin(url: str) -> tuple[str, str | None, int | None]:
    parts = urlsplit(url)
    return parts.scheme, parts.hostname, parts.port or {"http": 80, "https": 443}.get(parts.scheme)


def checked_url(url: str) -> str:
    """Addresses are stored and logged, and tokens are sent to them."""
    parts = urlsplit(url)
    if "@" in parts.netloc or parts.query or parts.fragment:
        raise ValueError("an address must hold no user, password or query")
    scheme, host, _ = origin(url)
    if not host or not (scheme == "https" or (scheme == "http" and _is_loopback(host))):
        raise ValueError("an address begins with https://, or with http:// on this machine")
    return url.rstrip("/")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
