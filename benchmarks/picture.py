"""Draws the README's picture: one dirty table under plain k-means, and under ours."""

import numpy as np
from matplotlib.figure import Figure
from pyarrow import csv
from sklearn.cluster import KMeans
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from transforms.estimator import KMeansOutliers

_COLOURS = np.array(["#4269d0", "#efb118", "#3ca951", "#a463f2"])


def main() -> None:
    flats = csv.read_csv("examples/flats.csv")
    numbers = np.column_stack([column.to_numpy() for column in flats.columns[1:]]).astype(float)
    usual = make_pipeline(SimpleImputer(), StandardScaler(), KMeans(4, n_init=10, random_state=0)).fit_predict(numbers)
    ours = KMeansOutliers(auto=True).fit(flats).labels_
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    for panel, (title, labels) in zip(
        figure.subplots(1, 2, sharey=True),
        (("scikit-learn's KMeans, standardised", usual), ("kmeans-outliers --auto", ours)),
        strict=True,
    ):
        sizes, far = np.bincount(labels[labels >= 0]), labels < 0
        area, price, rank = numbers[:, 1], numbers[:, 0] / 1000, np.argsort(np.argsort(-sizes))
        panel.scatter(area[~far], price[~far], 12, _COLOURS[rank[labels[~far]]], linewidths=0)
        panel.scatter(area[far], price[far], 30, "#d1242f", marker="x")
        found = (
            f"clusters of {', '.join(map(str, sorted(sizes, reverse=True)))}"
            + f", and {far.sum()} outliers" * bool(far.any())
        )
        panel.set(xscale="log", yscale="log", xlabel="area (m²)")
        for axis, ticks in ((panel.xaxis, [25, 50, 100, 200]), (panel.yaxis, [200, 1000, 5000, 20_000])):
            axis.set_ticks(ticks, [f"{tick:,}" for tick in ticks])
            axis.set_ticks([], minor=True)
        panel.set_title(f"{title}\n{found}", fontsize=11)
    figure.axes[0].set_ylabel("price (thousand €)")
    figure.savefig("docs/before_after.png", dpi=100)


if __name__ == "__main__":
    main()
