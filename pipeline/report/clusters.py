"""The report's table of clusters, and for embeddings their map."""

from __future__ import annotations

from typing import Any

import numpy as np

from pipeline.notable import Notable, is_embedding
from pipeline.report import charts
from pipeline.report.markup import Markup, colour, join, shown, table, tag
from pipeline.report.projection import neighbourly
from transforms.core.labels.summary import Fit
from transforms.tables.features import Features
from transforms.tables.showing import as_cells, heaviest

_LISTED, _MAPPED, _COLUMNS, _FEATURES = 200, 50, 12, 8


def cluster_table(fitted: Fit, notable: Notable, chosen: Features) -> Markup:
    sizes, costs = fitted.totals.sizes, fitted.totals.costs
    listed = _largest(fitted, _LISTED)
    columns: dict[Any, list[Any]] = {
        "cluster": [join([tag("i", style=f"background:{colour(c)}", class_="key"), c]) for c in listed],
        "points": sizes[listed].tolist(),
        "": [_bar(c, sizes[c] / (sizes.max() or 1)) for c in listed],
        "cost": costs[listed].tolist(),
        " ": [_bar(c, costs[c] / (costs.max() or 1)) for c in listed],
    }
    if changes := fitted.solution.changes:
        spare = [0] * (len(sizes) - len(changes.moved))
        if changes.sizes_before is not None:
            columns["points before"] = np.take([*changes.sizes_before, *spare], listed).tolist()
        columns["moved"] = np.take([*changes.moved, *spare], listed).tolist()
        columns["  "] = [tag("b", "new") if c in changes.new_clusters else "" for c in listed]
    described, how = (_by_members if is_embedding(chosen) else _by_center)(fitted, notable, chosen, listed)
    pairs = [*columns.items(), *described]
    cut = len(sizes) > _LISTED or chosen.width > _COLUMNS
    note = f"Largest first, each with {how}." + " centers.csv has every cluster and column." * cut
    rows = zip(*(cells for _, cells in pairs), strict=True)
    return tag("section", tag("h2", "Clusters"), tag("p", note), table([name for name, _ in pairs], rows))


def cluster_map(fitted: Fit, notable: Notable) -> Markup:
    """No plane holds the points of an embedding, but one can hold a few centers beside their neighbours."""
    mapped = _largest(fitted, _MAPPED)
    centers = fitted.solution.centers.points[np.array(mapped)]
    places = neighbourly(fitted.model.metric.pairwise(centers, centers))
    names = ["".join(notable.typical.in_cluster(cluster)[:1]) for cluster in mapped]
    caption = (
        f"The {len(mapped)} largest clusters, each sized by its points and named by its most typical member. "
        "Similar clusters are drawn close together. Long distances and directions mean nothing."
    )
    return tag("figure", charts.bubbles(places, fitted.totals.sizes[mapped], mapped, names), tag("figcaption", caption))


def _largest(fitted: Fit, count: int) -> list[int]:
    return list(np.argsort(-fitted.totals.sizes, kind="stable")[:count].tolist())


def _bar(cluster: int, share: float) -> Markup:
    return tag("span", tag("i", style=f"width:{share:.1%};background:{colour(cluster)}"), class_="bar")


def _by_center(fitted: Fit, notable: Notable, chosen: Features, listed: list[int]) -> tuple[list[Any], str]:
    named = notable.centers
    who = named.rows.tolist() if chosen.id_column is None else named.ids
    labels = dict(zip(notable.clusters.tolist(), map(str, who), strict=True))
    source = [(chosen.id_column or "center's row", [labels.get(cluster, "") for cluster in listed])] * bool(labels)
    cells = zip(*(as_cells(fitted.model.centers[cluster], chosen)[:_COLUMNS] for cluster in listed), strict=True)
    return [*source, *zip(chosen.names, cells, strict=False)], "its center"


def _by_members(fitted: Fit, notable: Notable, chosen: Features, listed: list[int]) -> tuple[list[Any], str]:
    members = [tag("span", " · ".join(map(shown, notable.typical.in_cluster(c))), class_="why") for c in listed]
    columns: list[Any] = [(f"most typical: {chosen.id_column or 'rows'}", members)]
    if chosen.form == "sparse":
        tops = (heaviest(fitted.model.centers[cluster], _FEATURES) for cluster in listed)
        spelt = (", ".join(f"{column}: {shown(value)}" for column, value in top) for top in tops)
        columns.append(("heaviest features", [tag("span", text, class_="why") for text in spelt]))
    return columns, "the members nearest its center" + " (--id_column would name them)" * (not chosen.id_column)
