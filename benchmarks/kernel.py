"""The rate of the Euclidean nearest-center kernel on one core, beside faiss's and a bare matrix product's."""

import timeit
from collections.abc import Callable
from functools import partial
from typing import Any

import faiss
import numpy as np
from threadpoolctl import threadpool_limits

from transforms.core.metrics import METRICS


def _rate(work: Callable[[], Any], products: int) -> float:
    """Billions of coordinate pairs a second, at the best of five tries. A pair is one multiply-add of a product."""
    return products / min(timeit.repeat(work, number=1, repeat=5)) / 1e9


def main() -> None:
    rng = np.random.default_rng(0)
    square = rng.random((2000, 2000), np.float32)
    print(f"float32 matrix product: {_rate(lambda: square @ square, 2000**3):.1f} billion pairs a second\n")
    print("| dimensions | k | ours | faiss |\n|---|---|---|---|")
    for width, k in ((2, 50), (16, 10), (16, 50), (16, 1000), (128, 50), (768, 50), (768, 1000)):
        # One cloud, with no clusters that would let a search skip centers.
        n = min(500_000, 8_000_000 // width)
        points, centers = (rng.standard_normal((size, width), np.float32) for size in (n, k))
        searches = partial(METRICS["euclidean"].nearest, points, centers), partial(faiss.knn, points, centers, 1)
        print(f"| {width} | {k:,} |", *(f"{_rate(search, n * k * width):.1f} |" for search in searches))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
