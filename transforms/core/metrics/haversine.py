"""Great-circle distance in kilometres between (latitude, longitude) pairs in degrees."""

import numpy as np

from transforms.core.errors import BadPoint, InputError
from transforms.core.metrics.base import VectorMetric, finite
from transforms.core.metrics.euclidean import Euclidean
from transforms.core.points import Array, Floats, Ints, Points

EARTH_RADIUS_KM = 6371.0088
_CHORD = Euclidean()


class Haversine(VectorMetric):
    """Places become unit vectors: the arc grows with the chord, so the Euclidean kernels serve."""

    name = "haversine"
    scalable = False

    def prepare(self, values: Array) -> Points:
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

    def pairwise(self, a: Points, b: Points) -> Floats:
        return _arcs(_CHORD.pairwise(a, b))

    def nearest(self, a: Points, b: Points) -> tuple[Ints, Floats]:
        index, chords = _CHORD.nearest(a, b)
        return index, _arcs(chords)


def _arcs(chords: Floats) -> Floats:
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chords / 2, 1))
