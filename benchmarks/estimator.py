"""The estimator beside scikit-learn's KMeans with ten starts, on small data in one warm process."""

import timeit
from functools import partial

from sklearn.cluster import KMeans
from sklearn.datasets import make_blobs

from transforms.estimator import KMeansOutliers


def main() -> None:
    print("| data | means | rows as centers | KMeans |")
    for n, width, k, spread in ((1000, 4, 3, 1), (3000, 8, 5, 1), (5000, 16, 8, 1), (3000, 8, 5, 6)):
        points = make_blobs(n, width, centers=k, cluster_std=spread, random_state=0)[0]
        ours = (KMeansOutliers(k, n_outliers="1%", centers=centers) for centers in ("means", "points"))
        fits = [partial(each.fit, points) for each in (*ours, KMeans(k, n_init=10))]
        turns = [[min(timeit.repeat(fit, number=1, repeat=15)) for fit in fits] for _ in range(5)]
        seconds = map(min, zip(*turns, strict=True))
        print(f"| {n:,} × {width}, k = {k}, deviation {spread} |", *(f"{1000 * each:.1f} ms |" for each in seconds))


if __name__ == "__main__":
    main()
