"""The mirror reflection off layered ground.

Jacobson's (2012) transmission line, equations 2 to 7, in the equivalent form that adds one
interface at a time and so holds for any number of layers. Time runs as exp(+iωt): a delay is a
negative phase. The first axis of a coefficient is its polarisation, horizontal then vertical, with
the signs of Wu et al. (2018), A9 and A10. Jacobson's r_v has the opposite sign.
"""

from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Array, Floats
from nmri.core.constants import SPEED_OF_LIGHT
from nmri.reflectometry.ground import Ground


class Reflection(NamedTuple):
    coefficient: Array  # at the top of the layers
    # The same sum of echoes, each multiplied by its path within the layers [m].
    path_weighted: Array


class Medium(NamedTuple):
    permittivity: Array | complex
    vertical_index: Array  # √(ε − cos² e): the phase of a descent, as a share of the wavenumber


def wavenumber(frequency: float) -> float:
    """[rad/m]"""
    return 2 * np.pi * frequency / SPEED_OF_LIGHT


def medium(sine: Floats, permittivity: Array | complex) -> Medium:
    """As met by a wave whose elevation in air has `sine`."""
    return Medium(permittivity, np.sqrt(permittivity - 1 + 0j + sine**2))


def air(sine: Floats) -> Medium:
    return Medium(1.0, sine)


def fresnel(upper: Medium, lower: Medium) -> Array:
    """The coefficients of one interface."""
    above, below = upper.vertical_index, lower.vertical_index
    horizontal = (above - below) / (above + below)
    above, below = above * lower.permittivity, below * upper.permittivity
    return np.stack([horizontal, (above - below) / (above + below)])


def with_echoes(interface: Array, echo: Array) -> Array:
    """An interface's reflection with all bounces below it, of which `echo` is one round trip."""
    return np.asarray((interface + echo) / (1 + interface * echo))


def coherence(sine: Floats, frequency: float, roughness: float) -> Floats:
    """What a surface of RMS height `roughness` [m] leaves of the amplitude: A11, corrected."""
    return np.exp(-2 * (wavenumber(frequency) * roughness * sine) ** 2)


def reflect(sine: Floats, frequency: float, ground: Ground, above: Medium) -> Reflection:
    """Off `ground`, without its roughness, as seen from within the medium `above` it."""
    sine = np.broadcast_to(sine, above.vertical_index.shape)
    layers = [layer for layer in ground.layers if layer.thickness > 0]
    media = [above, *(medium(sine, layer.permittivity_at(frequency)) for layer in layers)]
    total = fresnel(media[-1], medium(sine, ground.soil_permittivity_at(frequency)))
    weighted = np.zeros_like(total)
    for layer, upper, own in reversed(list(zip(layers, media, media[1:], strict=False))):
        top = fresnel(upper, own) * coherence(sine, frequency, layer.raggedness)
        path = 2 * layer.thickness * own.vertical_index
        trip = np.exp(-1j * wavenumber(frequency) * path)
        echo = total * trip
        # i·d/dk of `with_echoes` brings down each echo's path as a factor.
        weighted = (weighted * trip + echo * path) * (1 - top**2) / (1 + top * echo) ** 2
        total = with_echoes(top, echo)
    return Reflection(total, weighted)
