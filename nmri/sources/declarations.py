"""The kinds of entry that `nmri.sources.registry` holds.

An entry is plain data. It names its code as text, in the form `module:name`, and the code is
imported when a run first needs it. So the command's help, the settings and the store's readers
can know every source without loading an HTTP client or a decoder.
"""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

# The store keeps a provider's number in one byte. Those below 5 are not any service's.
_PROVIDER_NUMBERS = range(5, 256)


class Product(StrEnum):
    """A kind of daily file."""

    REPORT = "report"
    RINEX = "rinex"  # of whichever version an archive has
    RINEX_2 = "rinex2"
    RINEX_3 = "rinex3"
    WEATHER = "weather"


class Credit(NamedTuple):
    """How a release's catalog names someone whose data it holds."""

    name: str
    description: str
    url: str = ""


class Attribution(NamedTuple):
    """Whose data a source's values are, as the store records it and the catalog credits it.

    Attributes:
        number: What a variable such as `mp1rms_source` holds. It never changes once it is stored.
        flag: The member of `Provider`. In lower case it is the number's word in `flag_meanings`.
        credit: What the catalog says.
    """

    number: int
    flag: str
    credit: Credit


@dataclass(frozen=True)
class Account:
    """A user's account with an agency. Services that name the same account share one login.

    Attributes:
        name: A key of its own, under which the flow's process lends its token to the workers.
        title: How a message goes on after "needs".
        advice: How to get such an account, and where to put the credentials.
        credentials: A subclass of `nmri.sources.net.accounts.Credentials`.
        login_service: Where tokens come from, unless it is the service that wants them.
        header: The header that carries the token, and what stands in it before the token.
    """

    name: str
    title: str
    advice: str
    credentials: str
    login_service: "Service | None" = None
    header: tuple[str, str] = ("Authorization", "Bearer ")


@dataclass(frozen=True)
class Service:
    """One address, and how hard it may be pressed.

    Attributes:
        name: Its key in `download.urls`, `download.connections` and `download.per_minute`.
        title: What messages call it.
        url: The address that every request's path is added to.
        connections: The requests under way at once, in the whole cluster.
        per_minute: The requests begun in a minute, in the whole cluster; None for no limit.
        account: The account that it needs, if any.
        aliases: Other addresses of its own, which may be sent its token.
        check: For a service that only lists stations, a function of its `Http` that makes one
            small request and says what came back. A source's client has a method for that.
        goes_with: The name of another service. An operator who gives that one an address, and
            none to this one, may have no way out to this one's host. It is then not a default.
    """

    name: str
    title: str
    url: str
    connections: int
    per_minute: float | None = None
    account: Account | None = None
    aliases: tuple[str, ...] = ()
    check: str = ""
    goes_with: str = ""

    def is_left_out(self, urls: Mapping[str, str]) -> bool:
        """Return whether these addresses move the service that it goes with, and not itself."""
        return self.goes_with in urls and self.name not in urls


@dataclass(frozen=True)
class SiteList:
    """A data center's list of all its sites, with the retired ones, at a service of its own.

    Attributes:
        service: Where the list is.
        read: A function of that service's `Http` and a `Box`, which returns the `Site`s in it.
    """

    service: Service
    read: str


@dataclass(frozen=True)
class Network:
    """A group of stations that `--network` can name.

    Attributes:
        name: A word in lower case, or a pattern with `*` for names that a service looks up.
        members: A function of the run's `StationLists` and the name, which returns the codes.
            Without one, the network is all the stations in its data center's list.
        services: The services that this function needs.
        optional_services: Those that it asks only if the data center is among the run's sources.
    """

    name: str
    members: str = ""
    services: tuple[Service, ...] = ()
    optional_services: tuple[Service, ...] = ()


@dataclass(frozen=True)
class Layout:
    """Where an archive keeps its files, as path templates below its service's address.

    A `*` in place of a file's name stands for any file whose standard name fits.

    Attributes:
        observations: The stations' daily files, in the order to try them.
        orbits: The days' navigation files, in the order to try them.
        other_orbits: Those with GLONASS, Galileo and BeiDou, unless they are the same.
        site_logs: The stations' site logs.
        log_service: The service that has those, unless it is the archive's own.
        sample: A folder that is known to hold a day's observations.
        is_bucket: Whether it lists its folders as S3 does; None if that has to be found out.
    """

    observations: tuple[str, ...]
    orbits: tuple[str, ...] = ()
    site_logs: str = ""
    log_service: Service | None = None
    sample: str = ""
    is_bucket: bool | None = False
    other_orbits: tuple[str, ...] = ()


@dataclass(frozen=True)
class DataCenter:
    """A source of daily GNSS files. It has the name of its service.

    Attributes:
        service: Its address, limits and account.
        client: A subclass of `nmri.sources.gnss.daily_files.DailyFiles`.
        products: Its kinds of file with MP1rms in the order to try them, by the name that
            `--source` takes and the store keeps. A changed name has its days measured again.
        attribution: Its number in the store and its credit.
        is_default: Whether a run that names no source uses it, given its account.
        has_orbits: Whether the client has `orbits`.
        has_weather: Whether the client finds RINEX weather files.
        lists_positions: Whether its list is fetched for the positions of stations that are given
            by code. Otherwise only `--bbox` and `--network` need the list.
        site_list: A wider list than the client's `stations`.
        networks: The names that it adds to `--network`.
        layout: Where its files lie, if its client is `OpenArchive`.
        on_request: The products that its own name does not stand for, so that a user has to name
            them.
        other_systems: The letters of the systems that the client's `other_orbits` may give.
    """

    service: Service
    client: str
    products: Mapping[str, Product]
    attribution: Attribution
    is_default: bool = False
    has_orbits: bool = False
    has_weather: bool = False
    lists_positions: bool = False
    site_list: SiteList | None = None
    networks: tuple[Network, ...] = ()
    layout: Layout | None = None
    on_request: tuple[str, ...] = ()
    other_systems: str = ""

    @property
    def name(self) -> str:
        return self.service.name

    @property
    def attributions(self) -> tuple[Attribution, ...]:
        return (self.attribution,)

    @property
    def services(self) -> list[Service]:
        """Its own service, and those that list its stations."""
        services = [self.service]
        if self.site_list:
            services.append(self.site_list.service)
        if self.layout and self.layout.log_service:
            services.append(self.layout.log_service)
        for network in self.networks:
            services += [*network.services, *network.optional_services]
        return services

    @property
    def choices(self) -> list[tuple[str, tuple[str, ...]]]:
        """Each name that `--source` takes for it, with the products that the name stands for."""
        usual = tuple(name for name in self.products if name not in self.on_request)
        choices = {self.name: usual}
        rinex = tuple(name for name in usual if self.products[name] is not Product.REPORT)
        if rinex and len(rinex) < len(usual):
            choices[f"{self.name}-rinex"] = rinex
        for name in self.products:
            if choices.setdefault(name, (name,)) != (name,):
                raise ValueError(f"{name} is the name of one product and of several")
        return list(choices.items())


@dataclass(frozen=True)
class FeedSource:
    """A source of weather, snow or NDVI. It has the name of its service.

    Attributes:
        service: Its address, limits and account.
        client: A subclass of `nmri.sources.environment.feed.Feed`.
        attributions: A number in the store and a credit for each provider of its values.
        is_default: Whether a run that names no feed uses it, given its account.
        further_services: Other addresses of the same data. The client's `all_at` is given the
            `Http` of each, after that of `service`.
    """

    service: Service
    client: str
    attributions: tuple[Attribution, ...]
    is_default: bool = False
    further_services: tuple[Service, ...] = ()

    @property
    def name(self) -> str:
        return self.service.name

    @property
    def services(self) -> list[Service]:
        return [self.service, *self.further_services]


@dataclass(frozen=True)
class DataCenterFeed:
    """A feed with no service of its own, which reads the weather files of a run's data centers.

    Attributes:
        name: What `--environment` takes.
        client: A subclass of `Feed` that is made from a data center's name and client.
        attributions: As for a `FeedSource`.
    """

    name: str
    client: str
    attributions: tuple[Attribution, ...]

    @property
    def services(self) -> list[Service]:
        return []


Source = DataCenter | FeedSource | DataCenterFeed


class Registry:
    """The declared sources, by each of the names that users and the store know them by.

    Every table is in the order of the declarations, except that `attributions` goes by number.

    Raises:
        ValueError: Two declarations claim one name, or one provider's number or flag. Sources
            may share a service, an account or an attribution only by naming the same one.
    """

    def __init__(self, sources: Iterable[Source], shared: Iterable[Attribution] = ()) -> None:
        """The `shared` attributions are of the sources that users describe themselves."""
        self.data_centers: dict[str, DataCenter] = {}
        self.feeds: dict[str, FeedSource | DataCenterFeed] = {}
        self.services: dict[str, Service] = {}
        self.accounts: dict[str, Account] = {}
        self.networks: dict[str, tuple[DataCenter, Network]] = {}
        self.choices: dict[str, tuple[DataCenter, tuple[str, ...]]] = {}  # of `--source`
        self.attributions: dict[int, Attribution] = {}
        self._claims: dict[str, object] = {}
        for attribution in shared:
            self._add_attribution(attribution)
        for source in sources:
            self._add(source)
        self.attributions = dict(sorted(self.attributions.items()))

    @property
    def orbit_sources(self) -> list[str]:
        """The names that `--orbits` takes."""
        return sorted(name for name, center in self.data_centers.items() if center.has_orbits)

    @property
    def network_names(self) -> list[str]:
        """The plain words that `--network` takes."""
        return [name for name in self.networks if "*" not in name]

    def _add(self, source: Source) -> None:
        self._claim(f"the name {source.name}", source)
        for service in source.services:
            self._add_service(service)
        for attribution in source.attributions:
            if attribution.number not in _PROVIDER_NUMBERS:
                raise ValueError(f"the provider number of {source.name} must be from 5 to 255")
            self._add_attribution(attribution)
        if not isinstance(source, DataCenter):
            self.feeds[source.name] = source
            return
        self.data_centers[source.name] = source
        for name, products in source.choices:
            self._claim(f"the name {name}", source)
            self.choices[name] = source, products
        for network in source.networks:
            self._claim(f"the network {network.name}", source)
            self.networks[network.name] = source, network

    def _add_attribution(self, attribution: Attribution) -> None:
        self._claim(f"the provider number {attribution.number}", attribution)
        self._claim(f"the provider flag {attribution.flag.lower()}", attribution)
        self.attributions[attribution.number] = attribution

    def _add_service(self, service: Service) -> None:
        self._claim(f"the service {service.name}", service)
        self.services[service.name] = service
        if account := service.account:
            self._claim(f"the account {account.name}", account)
            self.accounts[account.name] = account
            if account.login_service:
                self._add_service(account.login_service)

    def _claim(self, what: str, claimant: object) -> None:
        if self._claims.setdefault(what, claimant) is not claimant:
            raise ValueError(f"{what} is declared twice")


def nearest_of(word: str, known: Iterable[str]) -> str:
    """Return the end of a sentence about an unknown word."""
    close = difflib.get_close_matches(word, list(known), n=1)
    return f"did you mean {close[0]}?" if close else f"there are {', '.join(known)}"


def in_words(names: Iterable[str], last_joint: str) -> str:
    """Return a list for a help text, such as "pbo, nota or cors"."""
    *others, last = names
    return f"{', '.join(others)} {last_joint} {last}" if others else last
