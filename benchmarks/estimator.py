"""The estimator beside scikit-learn's KMeans with ten starts, on small data in one warm process."""

import timeit
from functools import partial

from sklearn.cluster import KMeans
from sklearn.datasets import make_blobs

from transforms.estimator import KMeansOutliers


def main() -> None:
    for n, width, k in ((1000, 4, 3), (3000, 8, 5), (5000, 16, 8)):
        points = make_blobs(n, width, centers=k, random_state=0)[0]
        estimators = KMeansOutliers(k, n_outliers="1%", centers="means"), KMeans(k, n_init=10)
        seconds = (min(timeit.repeat(partial(each.fit, points), number=1)) for each in estimators)
        print(f"| {n:,} × {width}, k = {k} |", *(f"{each:.3f} s |" for each in seconds))


if __name__ == "__main__":
    main()
