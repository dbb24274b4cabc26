"""Whose work a release rests on, and how to cite it."""

from typing import NamedTuple

from nmri.core.records import Provider


class Credit(NamedTuple):
    name: str
    description: str
    url: str = ""


_NASA = "https://www.earthdata.nasa.gov"
CREDITS = {
    Provider.USER_TABLE: Credit("The operator's tables", "Daily series that were imported"),
    Provider.PBO_H2O: Credit(
        "PBO H2O Data Portal, University of Colorado", "Daily MP1rms, weather, snow depth and NDVI"
    ),
    Provider.SIMULATION: Credit("nmri's simulator", "SIMULATED data, of no real place"),
    Provider.USER_FILES: Credit("The operator's files", "RINEX files and teqc reports"),
    Provider.EARTHSCOPE: Credit(
        "EarthScope Consortium", "GNSS files, reports and site logs", "https://www.earthscope.org"
    ),
    Provider.NOAA_CORS: Credit(
        "NOAA National Geodetic Survey",
        "GNSS files and site logs of the NOAA CORS Network",
        "https://geodesy.noaa.gov/CORS/",
    ),
    Provider.NLDAS: Credit(
        "NASA GES DISC", "NLDAS-2 weather, snow water and soil temperature", _NASA
    ),
    Provider.POWER: Credit(
        "NASA POWER", "Daily temperature and precipitation", "https://power.larc.nasa.gov"
    ),
    Provider.MODIS_TERRA: Credit(
        "NASA MODIS, Terra", "Snow cover (MOD10A1) or NDVI (MOD13Q1)", _NASA
    ),
    Provider.MODIS_AQUA: Credit("NASA MODIS, Aqua", "NDVI (MYD13Q1)", _NASA),
    Provider.VIIRS_NOAA20: Credit("NASA VIIRS, NOAA-20", "Snow cover (VJ110A1)", _NASA),
    Provider.SNOTEL: Credit(
        "USDA Natural Resources Conservation Service",
        "SNOTEL snow and soil temperature",
        "https://www.nrcs.usda.gov",
    ),
    Provider.RINEX_WEATHER: Credit("The stations' operators", "Weather sensors at the stations"),
}

PUBLICATIONS = (
    {
        "doi": "10.1109/JSTARS.2014.2300116",
        "citation": "Larson, K. M., and E. E. Small (2014), Normalized Microwave Reflection "
        "Index: A Vegetation Measurement Derived From GPS Networks",
    },
    {
        "citation": "Pratt, J. A. (2015), New Time and Multipath Augmentations for the Global "
        "Positioning System, thesis, University of Colorado at Boulder"
    },
    {
        "doi": "10.1029/2010GL042951",
        "citation": "Small, E. E., K. M. Larson and J. J. Braun (2010), Sensing vegetation growth "
        "with reflected GPS signals",
    },
)
REFERENCES = "\n".join(
    paper["citation"] + (f", doi:{paper['doi']}" if "doi" in paper else "")
    for paper in PUBLICATIONS
)


def citation(release: str, software_version: str, publisher: str, url: str) -> str:
    """A release's id begins with its year."""
    product = f"Normalized Microwave Reflection Index, release {release}"
    opening = f"{publisher} ({release[:4]}), {product}" if publisher else product
    parts = opening, f"made with nmri {software_version}", url
    return ", ".join(filter(None, parts)) + ". Method: Larson and Small (2014); Pratt (2015)."
