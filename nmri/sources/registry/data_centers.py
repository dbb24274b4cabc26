"""The data centers, which serve GNSS files."""

from nmri.sources.declarations import (
    Attribution,
    Credit,
    DataCenter,
    Network,
    Product,
    Service,
    SiteList,
)
from nmri.sources.registry.accounts import EARTHSCOPE_ACCOUNT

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

# The order is that in which a run tries the defaults.
DATA_CENTERS = (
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
        other_systems="REC",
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
        products={"cors-teqc": Product.REPORT, "cors": Product.RINEX_2},
        on_request=("cors-teqc",),  # their mask is 5°, so their values are not the usual ones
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
        other_systems="R",
        has_weather=True,
        networks=(Network("cors"),),
    ),
)
# NOAA merges its orbits from many stations, so they come first for any data center's files.
FIRST_ORBITS = "cors"
