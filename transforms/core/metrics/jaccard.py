"""Jaccard distance between sets: 1 − |a ∩ b| / |a ∪ b|. Two empty sets are at distance 0."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from transforms.core.errors import InputError
from transforms.core.metrics.base import Kind, Metric
from transforms.core.metrics.records import codes
from transforms.core.points import Array, Floats, Ints, Ragged, objects
from transforms.core.runtime.jit import kernel
from transforms.core.sparse_rows import Sparse


class Jaccard(Metric[Ragged]):
    name = "jaccard"
    kind: Kind = "set"
    expense = 2.0

    def stack(self, items: Sequence[Any]) -> Array:
        if hasattr(items, "tocsr"):
            return objects(frozenset(row["indices"]) for row in Sparse.of_matrix(items).tolist())
        try:
            if not any(isinstance(item, str | bytes) for item in items):
                return objects(map(_members, items))
        except TypeError:
            pass
        raise InputError(f"The jaccard metric needs sets or lists of items, and the first point is {items[0]!r:.80}.")

    def prepare(self, values: Array) -> Ragged:
        return Ragged.of_lengths(np.fromiter(map(len, values), np.int64), codes(chain.from_iterable(values)))

    def pairwise(self, a: Ragged, b: Ragged) -> Floats:
        if len(b) > len(a):  # Sort the smaller side.
            return self.pairwise(b, a).T
        # An inverted index of `b`: its items in order, each beside the set that holds it.
        order = np.argsort(b.items)
        items, sizes = b.items[order], np.diff(b.offsets)
        holders = np.repeat(np.arange(len(b)), sizes)[order]
        out = np.zeros((len(a), len(b)))
        _overlaps(a.offsets, a.items, np.searchsorted(items, a.items), items, holders, sizes.astype(np.float64), out)
        return out


def _members(item: Any) -> frozenset[Any]:
    """A dict of counts holds the keys whose count is not zero, and a sparse row the columns."""
    if hasattr(item, "tocsr"):
        return frozenset(item.nonzero()[-1].tolist())
    return frozenset(key for key, count in item.items() if count) if isinstance(item, Mapping) else frozenset(item)


@kernel
def _overlaps(offsets: Ints, wanted: Ints, first: Ints, items: Ints, holders: Ints, sizes: Floats, out: Floats) -> None:
    for i in range(len(out)):
        row = out[i]
        for at in range(offsets[i], offsets[i + 1]):
            entry = first[at]
            while entry < len(items) and items[entry] == wanted[at]:
                row[holders[entry]] += 1
                entry += 1
        size = offsets[i + 1] - offsets[i]
        for j in range(len(row)):
            union = size + sizes[j] - row[j]
            row[j] = (union - row[j]) / max(union, 1.0)
