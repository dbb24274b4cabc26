"""Every source of data, each declared once: its client, address, limits, account and credit.

The flags, the settings, `check-sources`, the store's provider numbers and the catalog's credits
all follow from `REGISTRY`. docs/extending.md shows how to add a source. This module imports
nothing but the kinds of entry, since even the store's readers load it.

Only POWER's rate has been reported. The other limits are modest guesses.
"""

from nmri.sources.declarations import (
    Account,
    Attribution,
    Credit,
    DataCenter,
    DataCenterFeed,
    FeedSource,
    Network,
    Product,
    Registry,
    Service,
    SiteList,
)

EARTHSCOPE_ACCOUNT = Account(
    "earthscope",
    "an account",
    advice="Make a free account at https://www.earthscope.org/user, then run `pipx install "
    "earthscope-cli` and `es login`. On a server, put the output of `es user get-refresh-token` "
    "in ES_OAUTH2__REFRESH_TOKEN.",
    credentials="nmri.sources.net.accounts:EarthScopeCredentials",
    login_service=Service(
        "earthscope_login", "EarthScope's login", "https://login.earthscope.org", connections=1
    ),
)
EARTHDATA_LOGIN = Service(
    "earthdata", "Earthdata's login", "https://urs.earthdata.nasa.gov", connections=1
)
EARTHDATA_ACCOUNT = Account(
    "earthdata",
    "an Earthdata login",
    advice="Make a free account at https://urs.earthdata.nasa.gov, approve the application 'NASA "
    "GESDISC DATA ARCHIVE' there, and set EARTHDATA_USERNAME and EARTHDATA_PASSWORD.",
    credentials="nmri.sources.net.accounts:EarthdataCredentials",
    login_service=EARTHDATA_LOGIN,
)
# AppEEARS takes Earthdata's password, and gives tokens of its own for it.
APPEEARS_ACCOUNT = Account(
    "appeears",
    EARTHDATA_ACCOUNT.title,
    EARTHDATA_ACCOUNT.advice,
    credentials="nmri.sources.net.accounts:AppeearsCredentials",
)

EARTHSCOPE_SITES = Service(
    "earthscope_sites",
    "EarthScope's site list",
    "https://web-services.unavco.org/gps/metadata",
    connections=2,
    check="nmri.sources.gnss.networks:check_sites",
)
EARTHSCOPE_API = Service(
    "earthscope_api",
    "EarthScope's network lists",
    "https://api.earthscope.org/beta",
    connections=2,
    account=EARTHSCOPE_ACCOUNT,
    check="nmri.sources.gnss.networks:check_members",
)

_NASA = "https://www.earthdata.nasa.gov"
_TERRA = Attribution(
    9, "MODIS_TERRA", Credit("NASA MODIS, Terra", "Snow cover (MOD10A1) or NDVI (MOD13Q1)", _NASA)
)

# The order is that in which a run tries the defaults.
SOURCES = (
    DataCenter(
        Service(
            "earthscope",
            "EarthScope",
            "https://data.earthscope.org/archive/gnss",
            connections=8,
            account=EARTHSCOPE_ACCOUNT,
            aliases=("https://gage-data.earthscope.org",),
        ),
        client="nmri.sources.gnss.earthscope:EarthScope",
        products={
            "earthscope-teqc": Product.REPORT,
            "earthscope-rinex2": Product.RINEX_2,
            "earthscope-rinex3": Product.RINEX_3,
        },
        attribution=Attribution(
            5,
            "EARTHSCOPE",
            Credit(
                "EarthScope Consortium",
                "GNSS files, reports and site logs",
                "https://www.earthscope.org",
            ),
        ),
        is_default=True,
        has_orbits=True,
        has_weather=True,
        lists_positions=True,
        site_list=SiteList(EARTHSCOPE_SITES, "nmri.sources.gnss.networks:sites"),
        networks=(
            Network(
                "pbo",
                "nmri.sources.gnss.networks:pbo_members",
                services=(EARTHSCOPE_SITES,),
                optional_services=(EARTHSCOPE_API,),
            ),
            Network("nota", "nmri.sources.gnss.networks:named_members", (EARTHSCOPE_API,)),
            Network("*:*", "nmri.sources.gnss.networks:named_members", (EARTHSCOPE_API,)),
        ),
    ),
    DataCenter(
        Service("cors", "NOAA CORS", "https://noaa-cors-pds.s3.amazonaws.com", connections=16),
        client="nmri.sources.gnss.cors:Cors",
        products={"cors": Product.RINEX_2},
        attribution=Attribution(
            6,
            "NOAA_CORS",
            Credit(
                "NOAA National Geodetic Survey",
                "GNSS files and site logs of the NOAA CORS Network",
                "https://geodesy.noaa.gov/CORS/",
            ),
        ),
        is_default=True,
        has_orbits=True,
        has_weather=True,
        networks=(Network("cors"),),
    ),
    FeedSource(
        Service(
            "nldas",
            "NLDAS-2 at Giovanni",
            "https://api.giovanni.earthdata.nasa.gov",
            connections=4,
            account=EARTHDATA_ACCOUNT,
        ),
        client="nmri.sources.environment.giovanni:Nldas",
        attributions=(
            Attribution(
                7,
                "NLDAS",
                Credit("NASA GES DISC", "NLDAS-2 weather, snow water and soil temperature", _NASA),
            ),
        ),
        is_default=True,
    ),
    FeedSource(
        Service(
            "power", "NASA POWER", "https://power.larc.nasa.gov/api", connections=2, per_minute=30
        ),
        client="nmri.sources.environment.power:Power",
        attributions=(
            Attribution(
                8,
                "POWER",
                Credit(
                    "NASA POWER",
                    "Daily temperature and precipitation",
                    "https://power.larc.nasa.gov",
                ),
            ),
        ),
        is_default=True,
    ),
    FeedSource(
        Service(
            "appeears",
            "AppEEARS",
            "https://appeears.earthdatacloud.nasa.gov/api",
            connections=2,
            account=APPEEARS_ACCOUNT,
        ),
        client="nmri.sources.environment.appeears:SnowCover",
        attributions=(
            _TERRA,
            Attribution(
                11, "VIIRS_NOAA20", Credit("NASA VIIRS, NOAA-20", "Snow cover (VJ110A1)", _NASA)
            ),
        ),
        is_default=True,
    ),
    FeedSource(
        Service("ornl", "ORNL's MODIS service", "https://modis.ornl.gov/rst/api/v1", connections=4),
        client="nmri.sources.environment.ornl:Ndvi",
        attributions=(
            _TERRA,
            Attribution(10, "MODIS_AQUA", Credit("NASA MODIS, Aqua", "NDVI (MYD13Q1)", _NASA)),
        ),
    ),
    FeedSource(
        Service(
            "snotel",
            "SNOTEL",
            "https://wcc.sc.egov.usda.gov/awdbRestApi/services/v1",
            connections=2,
            per_minute=60,
        ),
        client="nmri.sources.environment.snotel:Snotel",
        attributions=(
            Attribution(
                12,
                "SNOTEL",
                Credit(
                    "USDA Natural Resources Conservation Service",
                    "SNOTEL snow and soil temperature",
                    "https://www.nrcs.usda.gov",
                ),
            ),
        ),
    ),
    DataCenterFeed(
        "met",
        client="nmri.sources.environment.station_weather:StationWeather",
        attributions=(
            Attribution(
                13,
                "RINEX_WEATHER",
                Credit("The stations' operators", "Weather sensors at the stations"),
            ),
        ),
    ),
)
REGISTRY = Registry(SOURCES)
# NOAA merges its orbits from many stations, so they come first for any data center's files.
FIRST_ORBITS = "cors"
