"""The archives that need no code of their own, since path templates say where their files lie.

A sample is the folder of 11 May 2024, on which a third party found files at nearly all of them.
"""

from nmri.sources.declarations import (
    Attribution,
    Credit,
    DataCenter,
    Layout,
    Network,
    Product,
    Service,
    SiteList,
)
from nmri.sources.registry.accounts import EARTHDATA_ACCOUNT

CLIENT = "nmri.sources.gnss.open_archive:OpenArchive"
# Of a template on a server, and of the operator's own entries.
OTHER_ARCHIVE = Attribution(
    20,
    "OTHER_ARCHIVE",
    Credit("Other open archives", "GNSS files from servers that the operator named"),
)
# It merges the orbits of all systems and needs no account, so it serves any data center's files.
MIXED_ORBITS = "bkg_igs"
_LISTS = "nmri.sources.gnss.archive_lists"
_BKG = "https://igs.bkg.bund.de/root_ftp"


def _site_list(name: str, title: str, url: str) -> SiteList:
    service = Service(f"{name}_sites", title, url, connections=2, check=f"{_LISTS}:check_{name}")
    return SiteList(service, f"{_LISTS}:{name}_sites")


_IGS = _site_list("igs", "The IGS's station files", "https://files.igs.org/pub/station")
_EPN = _site_list("epn", "The EPN's station files", "https://epncb.oma.be/pub/station")
_GA = _site_list("ga", "Geoscience Australia's site list", "https://gws.geodesy.ga.gov.au")
_GEONET = _site_list("geonet", "GeoNet's site list", "https://api.geonet.org.nz")


def _archive(
    service: Service,
    attribution: Attribution,
    layout: Layout,
    site_list: SiteList | None = None,
    network: str = "",
) -> DataCenter:
    """A network is the stations of the list, or else those that have a site log."""
    members = f"{_LISTS}:{'listed' if site_list else 'logged'}_members"
    services = (site_list.service if site_list else service,)
    return DataCenter(
        service,
        CLIENT,
        {service.name: Product.RINEX},
        attribution,
        has_orbits=bool(layout.orbits),
        other_systems="REC" if layout.orbits else "",
        site_list=site_list,
        networks=(Network(network, members, services),) if network else (),
        layout=layout,
    )


OPEN_ARCHIVES = (
    _archive(
        Service("sopac", "SOPAC", "https://garner.ucsd.edu/pub", connections=4),
        Attribution(
            21,
            "SOPAC",
            Credit(
                "Scripps Orbit and Permanent Array Center",
                "GNSS files and site logs",
                "https://garner.ucsd.edu",
            ),
        ),
        Layout(
            ("rinex/{year}/{doy}/*",),
            orbits=("nav/{year}/{doy}/*",),
            site_logs="docs/site_logs/*",
            sample="rinex/2024/132/",
        ),
    ),
    _archive(
        Service("bkg_igs", "BKG", _BKG, connections=4),
        Attribution(
            22,
            "BKG_IGS",
            Credit(
                "International GNSS Service, through BKG's GNSS Data Center",
                "GNSS files and site logs of the IGS network",
                "https://igs.bkg.bund.de",
            ),
        ),
        Layout(
            ("IGS/obs/{year}/{doy}/*",),
            orbits=("IGS/BRDC/{year}/{doy}/*",),
            # The mixed files of earlier years lie in the folder of the multi-GNSS experiment.
            other_orbits=("IGS/BRDC/{year}/{doy}/*", "MGEX/BRDC/{year}/{doy}/*"),
            site_logs="log/*",
            log_service=_IGS.service,
            sample="IGS/obs/2024/132/",
        ),
        _IGS,
        network="igs",
    ),
    _archive(
        Service("bkg_euref", "BKG", _BKG, connections=4),
        Attribution(
            23,
            "BKG_EUREF",
            Credit(
                "EUREF Permanent GNSS Network, through BKG's GNSS Data Center",
                "GNSS files and site logs of the EPN",
                "https://igs.bkg.bund.de",
            ),
        ),
        Layout(
            ("EUREF/obs/{year}/{doy}/*",),
            orbits=("EUREF/BRDC/{year}/{doy}/*",),
            site_logs="log/*",
            log_service=_EPN.service,
            sample="EUREF/obs/2024/132/",
        ),
        _EPN,
    ),
    _archive(
        Service("epn", "The EPN's data center", "https://epncb.oma.be/pub", connections=4),
        Attribution(
            24,
            "EPN",
            Credit(
                "EUREF Permanent GNSS Network, through the Royal Observatory of Belgium",
                "GNSS files and site logs of the EPN",
                "https://epncb.oma.be",
            ),
        ),
        Layout(("RINEX/{year}/{doy}/*",), site_logs="station/log/*", sample="RINEX/2024/132/"),
        _EPN,
        network="epn",
    ),
    _archive(
        Service(
            "ga",
            "Geoscience Australia",
            "https://ga-gnss-data-rinex-v1.s3.amazonaws.com",
            connections=16,
        ),
        Attribution(
            25,
            "GEOSCIENCE_AUSTRALIA",
            Credit("Geoscience Australia", "GNSS files", "https://data.gnss.ga.gov.au"),
        ),
        Layout(
            ("public/daily/{year}/{doy}/*",),
            orbits=("public/daily/{year}/{doy}/*",),
            sample="public/daily/2024/132/",
            is_bucket=True,
        ),
        _GA,
        network="ga",
    ),
    _archive(
        Service(
            "geonet",
            "GeoNet",
            "https://geonet-open-data.s3-ap-southeast-2.amazonaws.com",
            connections=16,
        ),
        Attribution(
            26,
            "GEONET",
            Credit("GeoNet, New Zealand", "GNSS files and site logs", "https://www.geonet.org.nz"),
        ),
        Layout(
            ("gnss/rinex/{year}/{doy}/*",),
            site_logs="gnss/sitelogs/logs/*",
            sample="gnss/rinex/2024/132/",
            is_bucket=True,
        ),
        _GEONET,
        network="geonet",
    ),
    _archive(
        Service(
            "ibge",
            "IBGE",
            "https://geoftp.ibge.gov.br/informacoes_sobre_posicionamento_geodesico/rbmc",
            connections=4,
        ),
        Attribution(
            27,
            "IBGE",
            Credit(
                "Instituto Brasileiro de Geografia e Estatística",
                "GNSS files and site logs of the RBMC network",
                "https://www.ibge.gov.br",
            ),
        ),
        Layout(
            ("dados_RINEX3/{year}/{doy}/*",),
            site_logs="relatorio/log_sirgas/*",
            sample="dados_RINEX3/2024/132/",
        ),
        network="ibge",
    ),
    _archive(
        Service("nrcan", "NRCan", "https://cacsa.nrcan.gc.ca/gps", connections=4),
        Attribution(
            28,
            "NRCAN",
            Credit(
                "Natural Resources Canada",
                "GNSS files and site logs of the Canadian Active Control System",
                "https://cacsa.nrcan.gc.ca",
            ),
        ),
        Layout(
            ("data/gpsdata/{yy}{doy}/{yy}d/*",),
            site_logs="station_logs/*",
            sample="data/gpsdata/24132/24d/",
        ),
        network="nrcan",
    ),
    _archive(
        Service("sonel", "SONEL", "ftp://ftp.sonel.org/gps", connections=2),
        Attribution(
            29,
            "SONEL",
            Credit(
                "SONEL and the stations' operators",
                "GNSS files of stations at tide gauges",
                "https://www.sonel.org",
            ),
        ),
        Layout(("data/{year}/{doy}/*",), sample="data/2024/132/"),
    ),
    _archive(
        Service(
            "cddis",
            "CDDIS",
            "https://cddis.nasa.gov/archive/gnss/data/daily",
            connections=4,
            account=EARTHDATA_ACCOUNT,
        ),
        Attribution(
            30,
            "CDDIS",
            Credit(
                "International GNSS Service, through NASA's CDDIS",
                "GNSS files and site logs of the IGS network",
                "https://cddis.nasa.gov",
            ),
        ),
        Layout(
            ("{year}/{doy}/{yy}d/*",),
            orbits=("{year}/{doy}/{yy}n/*",),
            other_orbits=tuple(f"{{year}}/{{doy}}/{{yy}}{letter}/*" for letter in "pglf"),
            site_logs="log/*",
            log_service=_IGS.service,
            sample="2024/132/24d/",
        ),
        _IGS,
    ),
)
