"""Levenshtein distance: the fewest insertions, deletions and substitutions of Unicode characters."""

import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from transforms.core.errors import BadPoint
from transforms.core.metrics.base import Kind, Metric
from transforms.core.metrics.edits import by_word, fill_short
from transforms.core.metrics.texts import Texts
from transforms.core.points import Array, Floats, Ints, objects

#: The time for a pair grows with the product of its lengths. Two strings this long take a fifth of a second.
LONGEST = 100_000


class Levenshtein(Metric[Texts]):
    """Text is composed (NFC) first, so that é is one character however it was typed."""

    name = "levenshtein"
    kind: Kind = "text"
    expense = 2.0

    def stack(self, items: Sequence[Any]) -> Array:
        return objects(items)

    def prepare(self, values: Array) -> Texts:
        for position, value in enumerate(values):
            if not isinstance(value, str):
                raise BadPoint(position, f"{value!r:.80} is not a string. For (id, text) pairs pass `keyed=True`.")
            if len(value) > LONGEST:
                raise BadPoint(
                    position,
                    f"the string has {len(value):,} characters, and the limit for edit distance is {LONGEST:,}. "
                    "Shorten it, or compare sets of substrings with the jaccard metric.",
                )
        return Texts.of([unicodedata.normalize("NFC", value) for value in values])

    def pairwise(self, a: Texts, b: Texts) -> Floats:
        out = np.empty((len(a), len(b)))
        if len(long := fill_short(a, b, out)):
            out[:, long] = _by_rapidfuzz(a, b[long])
        return out

    def nearest(self, a: Texts, b: Texts) -> tuple[Ints, Floats]:
        """Short strings come first, since they are quick. Their lengths alone then rule out most of the longer ones."""
        index, distance, lengths = np.zeros(len(a), np.int64), np.full(len(a), np.inf), a.lengths
        for columns in filter(len, by_word(b)):
            some = b[columns]
            rows = np.flatnonzero(np.maximum(some.lengths.min() - lengths, lengths - some.lengths.max()) <= distance)
            found, found_distance = super().nearest(a[rows], some)
            wins = (found_distance < distance[rows]) | (
                (found_distance == distance[rows]) & (columns[found] < index[rows])
            )
            index[rows[wins]], distance[rows[wins]] = columns[found[wins]], found_distance[wins]
        return index, distance


def _by_rapidfuzz(a: Texts, b: Texts) -> Array:
    from rapidfuzz import distance, process

    if len(a) > len(b):  # It prepares its first argument, and streams the second.
        return _by_rapidfuzz(b, a).T
    return process.cdist(a.tolist(), b.tolist(), scorer=distance.Levenshtein.distance)
