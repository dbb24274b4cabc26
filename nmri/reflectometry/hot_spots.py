"""The ground that mirrors a satellite into the antenna (Larson and Small 2014, section IV-F).

Each point mirrors one direction of the sky into the antenna. For a satellite an angle θ from that
direction, the path by way of the point is r·(1 − cos θ) longer than the shortest one by way of its
tangent plane, where r is its distance from the antenna. The point counts if that is under λ/2 for
some satellite. On a plane, level or not, this is exactly the union of the first Fresnel zones.
"""

from dataclasses import dataclass

import numpy as np
from contourpy import FillType, contour_generator
from scipy.ndimage import label
from scipy.spatial import KDTree

from nmri.core.arrays import Floats
from nmri.reflectometry.terrain import Terrain

MAX_DELAY = 300.0  # m; a receiver's correlator shuts out later echoes
_POINTS = 401  # to a side of the grid
_OUTSIDE = -1.0  # the margin of a point that does not count
_MIN_POINTS = 4  # of a patch; smaller ones are not resolved


@dataclass(frozen=True, eq=False)
class Patch:
    """A connected piece of reflecting ground, with means over it."""

    rings: list[Floats]  # closed, east and north [m]: anticlockwise outline, then clockwise holes
    area: float  # m², on the map
    distance: float  # m from the station, on the map
    azimuth: float  # ° from the station to its centre
    drop: float  # m below the antenna
    delay: float  # m by which the reflection's path is longer than the direct one
    grazing: float  # ° between the ray and the ground; antennas suppress steep reflections


def reflecting_patches(
    terrain: Terrain, antenna_height: float, satellites: Floats, wavelength: float, radius: float
) -> list[Patch]:
    """The largest first, within `radius` [m]. `satellites` are unit vectors east, north and up."""
    antenna = np.array([0, 0, antenna_height])
    # Without the direct signal there is nothing for a reflection to disturb.
    satellites = satellites[terrain.is_clear(antenna, satellites, np.inf)]
    if not satellites.size:
        return []
    axis = np.linspace(-radius, radius, _POINTS)
    points, normals = terrain.surface(axis)
    reach = np.linalg.norm(antenna - points, axis=-1)
    back = (antenna - points) / reach[..., None]
    sine = np.sum(back * normals, axis=-1)
    mirrored = 2 * sine[..., None] * normals - back
    on_map = np.hypot(points[..., 0], points[..., 1])

    # The chord between two unit vectors is √(2 − 2·cos θ), so a zone's edge is at √(λ/r).
    allowed = np.sqrt(wavelength / reach)
    low, high = satellites[:, 2].min(), satellites[:, 2].max()
    off_band = abs(mirrored[..., 2] - np.clip(mirrored[..., 2], low, high))
    tried = (sine > 0) & (on_map <= radius) & (off_band < 2 * allowed)
    chord, nearest = _nearest(satellites, mirrored[tried], 2 * allowed[tried])
    margin, delay = np.full(reach.shape, _OUTSIDE), np.zeros(reach.shape)
    margin[tried] = np.maximum(1 - chord / allowed[tried], _OUTSIDE)
    delay[tried] = reach[tried] * (1 + np.sum(back[tried] * nearest, axis=-1))

    hot, towards = margin > 0, nearest[margin[tried] > 0]
    counts = (delay[hot] < MAX_DELAY) & (np.sum(towards * normals[hot], axis=-1) > 0)
    counts &= terrain.is_clear(points[hot], back[hot], reach[hot])
    counts &= terrain.is_clear(points[hot], towards, np.inf)
    margin[hot] = np.where(counts, margin[hot], -margin[hot])

    regions = label(margin > 0)[0]
    patches = []
    for region in np.flatnonzero(np.bincount(regions.ravel())[1:] >= _MIN_POINTS) + 1:
        inside = regions == region
        rings = _outline(axis, np.where(inside, margin, -abs(margin)))
        east, north, up = points[inside].mean(axis=0)
        patches.append(
            Patch(
                rings=rings,
                area=sum(map(signed_area, rings)),
                distance=float(on_map[inside].mean()),
                azimuth=float(np.degrees(np.arctan2(east, north)) % 360),
                drop=float(antenna_height - up),
                delay=float(delay[inside].mean()),
                grazing=float(np.degrees(np.arcsin(np.minimum(sine[inside], 1))).mean()),
            )
        )
    return sorted(patches, key=lambda patch: -patch.area)


def signed_area(ring: Floats) -> float:
    """Positive for a closed ring that runs anticlockwise."""
    x, y = ring.T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def _nearest(satellites: Floats, directions: Floats, limits: Floats) -> tuple[Floats, Floats]:
    """The chord to the nearest satellite, and its direction. Beyond `limits` it may be infinite."""
    tree = KDTree(satellites, leafsize=32)
    chords, found = np.full(limits.size, np.inf), np.zeros(limits.size, int)
    # A search is quick only with a tight bound, and takes one bound for all its points.
    bounds = 2 ** np.ceil(np.log2(limits))
    for bound in np.unique(bounds):
        rows = bounds == bound
        chords[rows], found[rows] = tree.query(directions[rows], distance_upper_bound=bound)
    return chords, satellites[np.minimum(found, len(satellites) - 1)]


def _outline(axis: Floats, margin: Floats) -> list[Floats]:
    """The rings around the one region in which `margin` is positive."""
    rows, columns = (
        slice(max(indices.min() - 1, 0), indices.max() + 2) for indices in np.nonzero(margin > 0)
    )
    generator = contour_generator(
        axis[columns], axis[rows], margin[rows, columns], fill_type=FillType.OuterOffset
    )
    points, offsets = (np.asarray(part[0]) for part in generator.filled(0, 2))
    return np.split(points, offsets[1:-1])
