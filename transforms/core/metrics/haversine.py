"""Great-circle distance in kilometres between (latitude, longitude) pairs in degrees."""

import math
from collections.abc import Sequence

import numpy as np

from transforms.core.errors import BadPoint, InputError
from transforms.core.metrics.base import VectorMetric, finite
from transforms.core.metrics.euclidean import Euclidean
from transforms.core.points import Array, Floats, Ints
from transforms.core.runtime.jit import kernel

EARTH_RADIUS_KM = 6371.0088
_CHORD = Euclidean()
#: The coefficients of arcsin(x) / x in x², last first. Up to x = 1/2, the rest is below float64's rounding.
_SERIES = np.array([math.comb(2 * n, n) / 4**n / (2 * n + 1) for n in range(23)][::-1])


class Haversine(VectorMetric):
    """Places become unit vectors: the arc grows with the chord, so the Euclidean kernels serve."""

    name = "haversine"
    scalable = False
    rounding = 1e-10  # A sine may differ in its last bit from one call to the next.

    def prepare(self, values: Array) -> Array:
        if not len(values):
            return np.empty((0, 3))
        if values.shape[1] != 2:
            raise InputError(f"The haversine metric needs a latitude and a longitude, not {values.shape[1]} values.")
        degrees = finite(values).astype(np.float64).T
        for name, angles, low, high in (("latitude", degrees[0], -90, 90), ("longitude", degrees[1], -180, 360)):
            for row in np.flatnonzero((angles < low) | (angles > high))[:1]:
                raise BadPoint(
                    int(row),
                    f"the {name} {angles[row]:g} is outside {low} to {high}. "
                    "Give degrees, and check that latitude and longitude are not swapped.",
                )
        latitude, longitude = np.radians(degrees)
        ring = np.cos(latitude)
        return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])

    def pairwise(self, a: Array, b: Array) -> Floats:
        return _arcs(_CHORD.pairwise(a, b))

    def nearest(self, a: Array, b: Array) -> tuple[Ints, Floats]:
        index, chords = _CHORD.nearest(a, b)
        return index, _arcs(chords)

    def nearest_listed(self, a: Array, b: Array, lists: Sequence[Ints], which: Ints) -> tuple[Ints, Floats]:
        index, chords = _CHORD.nearest_listed(a, b, lists, which)
        return index, _arcs(chords)


def _arcs(chords: Floats) -> Floats:
    _to_arcs(chords.reshape(-1))
    return chords


@kernel
def _to_arcs(chords: Floats) -> None:
    """2R · arcsin(chord / 2), by the series. It vectorises, and the system's arcsin is several times slower."""
    for i in range(len(chords)):
        sine = min(chords[i] / 2, 1.0)
        # Past 30°, the series is taken at half of what the angle lacks of 90°.
        small = sine if sine <= 0.5 else np.sqrt((1 - sine) / 2)
        square, total = small * small, 0.0
        for term in range(len(_SERIES)):
            total = total * square + _SERIES[term]
        chords[i] = 2 * EARTH_RADIUS_KM * (small * total if sine <= 0.5 else np.pi / 2 - 2 * small * total)
