"""How large elements of ours tell a runner their size."""

from __future__ import annotations

import pickle
from typing import Any

import apache_beam as beam

from transforms.core.labels.labelling import Labels


class LabelsCoder(beam.coders.Coder):
    """Labels go straight to the next step. Beam's own coder would pickle them all the same, to learn their size."""

    def encode(self, labels: Labels) -> bytes:
        return pickle.dumps(labels, pickle.HIGHEST_PROTOCOL)

    def decode(self, encoded: bytes) -> Any:
        return pickle.loads(encoded)

    def estimate_size(self, labels: Labels) -> int:
        return sum(each.nbytes for each in (labels.cluster, labels.nearest, labels.distance, labels.kept))


def as_labels(labels: beam.PCollection) -> beam.PCollection:
    labels.element_type = Labels
    return labels


beam.coders.registry.register_coder(Labels, LabelsCoder)
