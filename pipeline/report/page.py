"""The report's sections."""

from __future__ import annotations

from importlib import resources
from typing import Any

import numpy as np

from pipeline.findings import findings
from pipeline.notable import Notable, is_embedding
from pipeline.report import charts
from pipeline.report.clusters import cluster_map, cluster_table
from pipeline.report.markup import Markup, join, shown, table, tag
from pipeline.report.projection import plane_for
from pipeline.report.reasons import reason
from transforms.core.labels.summary import Fit
from transforms.core.points import concatenate
from transforms.tables.features import Features

_DRAWN_OUTLIERS, _DRAWN_CENTERS, _LISTED_OUTLIERS = 300, 1000, 25
#: With more clusters than this, a projection of an embedding's points is one blur.
_MOST_IN_A_PLANE = 12
_HEAD = """<!doctype html>
<!-- kmeans-outliers report -->
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
"""


def report(fitted: Fit, summary: dict[str, Any], notable: Notable, chosen: Features) -> str:
    title = f"{len(fitted.model.centers):,} clusters and {summary['outliers']:,} outliers"
    style = Markup(resources.files(__package__).joinpath("style.css").read_text(encoding="utf-8"))
    mapped = is_embedding(chosen) and len(fitted.model.centers) > _MOST_IN_A_PLANE
    body = [
        tag("h1", title),
        _overview(summary),
        cluster_map(fitted, notable) if mapped else _picture(fitted, notable, chosen),
        *([_sweep(summary["sweep"])] if "sweep" in summary else []),
        cluster_table(fitted, notable, chosen),
        _distances(fitted),
        _outliers(fitted, notable, chosen),
        tag("details", tag("summary", "Settings"), table(["flag", "value"], _settings(summary))),
    ]
    return f"{_HEAD}{tag('title', title)}{tag('style', style)}</head>{tag('body', *body)}</html>\n"


def _overview(summary: dict[str, Any]) -> Markup:
    about, settings = summary["input"], summary["settings"]
    columns = f" · {shown(about['columns'])}" if about["columns"] else ""
    scale = f" · {settings['scale']} scaling" if settings["scale"] != "none" else ""
    figures = {
        "points": summary["n"],
        "rows skipped": summary["skipped_rows"],
        f"{settings['objective']} cost, without outliers": summary["cost"],
        "outlier threshold": summary["outlier_threshold"],
        "points in the coreset": summary["coreset_size"],
    }
    tiles = (tag("div", tag("b", shown(value)), name) for name, value in figures.items())
    line = tag("p", f"{about['path']}{columns} · {settings['metric']} distance{scale}", class_="note")
    said = (tag("p", sentence) for sentence in findings(summary))
    return join([line, tag("div", *tiles, class_="figures"), *said])


def _picture(fitted: Fit, notable: Notable, chosen: Features) -> Markup:
    metric, solution = fitted.model.metric, fitted.solution
    sample, centers = solution.sample, solution.centers.points
    nearest, distance = metric.nearest(sample.points, centers)
    kept = np.flatnonzero(distance <= fitted.model.threshold)
    drawn = notable.outliers.take(slice(None, None, -(-len(notable.outliers) // _DRAWN_OUTLIERS) or 1))
    points, outliers = sample.points, drawn.points
    if metric.allows_missing:  # A row is drawn with its center's values where it has none.
        points = np.where(np.isnan(points), centers[nearest], points)
        outliers = np.where(np.isnan(np.asarray(outliers)), centers[drawn.nearest], np.asarray(outliers))
    plane = plane_for(concatenate([centers, points[kept]]), metric, chosen, solution.stats.scaler)
    clusters = np.where(distance <= fitted.model.threshold, nearest, -1)
    far = plane.place(outliers) if len(outliers) else np.empty((0, 2))
    picture = charts.scatter(
        plane.place(points), sample.weights, clusters, plane.place(centers[:_DRAWN_CENTERS]), far, plane.axes
    )
    caption = [
        "Dots are the coreset, sized by weight. Rings are centers. ",
        tag("span", "×", class_="red"),
        f" marks {len(outliers):,} of the outliers, and ",
        tag("span", "◇", class_="red"),
        f" those of them beyond the frame. {plane.method}",
    ]
    return tag("figure", picture, tag("figcaption", *caption))


def _sweep(sweep: dict[str, Any]) -> Markup:
    advice = ""
    if sweep["suggested_k"] is not None:
        advice = (
            f"The suggestion is k = {sweep['suggested_k']}: {sweep['rule']}, at z = {shown(sweep['suggested_at_z'])}. "
        )
    note = "These costs are estimates, all from the one coreset. A curve with no clear bend has no natural k."
    return tag("section", tag("h2", "Choosing k and z"), tag("p", advice, note), charts.curves(sweep))


def _distances(fitted: Fit) -> Markup:
    histogram, model = fitted.solution.histogram, fitted.model
    assert histogram is not None
    unit = " (km)" if model.metric.name == "haversine" else " (after scaling)" if model.scaler else ""
    note = "Outliers are in red. If an empty stretch separates them from the rest, z is about right."
    mark = f"--z=auto: {fitted.summary['z']:,} beyond" if fitted.solution.found_z else "threshold"
    chart = charts.histogram(histogram, model.threshold, mark, unit)
    return tag("section", tag("h2", "Distances"), tag("p", note), chart)


def _outliers(fitted: Fit, notable: Notable, chosen: Features) -> Markup:
    named, model = notable.outliers.take(slice(_LISTED_OUTLIERS)), fitted.model
    if not len(named):
        return tag("section", tag("h2", "Farthest outliers"), tag("p", "No point was left out whole."))
    vectors, centers = isinstance(named.points, np.ndarray), fitted.solution.centers.points
    several = len(set(named.files)) > 1
    rows = []
    for at, (value, cluster) in enumerate(zip(named.values.tolist(), named.nearest.tolist(), strict=True)):
        point, center = (named.points[at], centers[cluster]) if vectors else (None, None)
        if is_embedding(chosen) and chosen.form != "sparse":
            why = "it is nearest to " + " · ".join(map(shown, notable.typical.in_cluster(cluster)[:3]))
        else:
            why = reason(value, point, model.centers[cluster], center, model.metric, chosen)
        who = [named.files[at][-60:]] * several + [str(named.rows[at])] + [str(named.ids[at])] * bool(chosen.id_column)
        rows.append([*who, float(named.distance[at]), cluster, tag("span", why, class_="why")])
    header = ["file"] * several + ["row"] + [chosen.id_column or ""] * bool(chosen.id_column)
    note = f"outliers.csv lists the farthest {len(notable.outliers):,}. Rows count from 0, below any header."
    listed = table([*header, "distance", "nearest cluster", "what sets it apart"], rows)
    return tag("section", tag("h2", "Farthest outliers"), tag("p", note), listed)


def _settings(summary: dict[str, Any]) -> list[list[str]]:
    return [
        [f"--{name}", shown(value)]
        for name, value in summary["settings"].items()
        if value not in (None, []) and value is not False
    ]
