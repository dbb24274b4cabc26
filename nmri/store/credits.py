"""Whose work a release rests on, and how to cite it."""

from nmri.core.records import Provider
from nmri.sources.declarations import Credit as Credit
from nmri.sources.registry import REGISTRY

CREDITS = {
    Provider.USER_TABLE: Credit("The operator's tables", "Daily series that were imported"),
    Provider.PBO_H2O: Credit(
        "PBO H2O Data Portal, University of Colorado", "Daily MP1rms, weather, snow depth and NDVI"
    ),
    Provider.SIMULATION: Credit("nmri's simulator", "SIMULATED data, of no real place"),
    Provider.USER_FILES: Credit("The operator's files", "RINEX files and teqc reports"),
    **{Provider(number): each.credit for number, each in REGISTRY.attributions.items()},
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
    """Return how to cite a release. Its year is taken from the beginning of its id."""
    product = f"Normalized Microwave Reflection Index, release {release}"
    opening = f"{publisher} ({release[:4]}), {product}" if publisher else product
    parts = opening, f"made with nmri {software_version}", url
    return ", ".join(filter(None, parts)) + ". Method: Larson and Small (2014); Pratt (2015)."
