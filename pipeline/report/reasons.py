"""Says what makes an outlier one."""

from typing import Any

import numpy as np

from pipeline.report.markup import shown
from transforms.core.metrics.base import Metric
from transforms.tables.features import Features
from transforms.tables.showing import as_cells, heaviest

_MOST = 3


def reason(value: Any, point: Any, center_value: Any, center_point: Any, metric: Metric, chosen: Features) -> str:
    """The columns with the largest shares of the distance, or else the point beside its center."""
    if chosen.form == "index":
        return f"its center is row {center_value}"
    if chosen.form == "sparse":
        return "its heaviest features are " + ", ".join(f"{at}: {shown(v)}" for at, v in heaviest(value, 2 * _MOST))
    if chosen.form == "set":
        extra, lacking = (shown(sorted(items, key=str)) for items in (value - center_value, center_value - value))
        return "; ".join([f"has {extra}"] * bool(extra) + [f"lacks {lacking}"] * bool(lacking))
    if chosen.boxed or metric.name == "haversine" or chosen.features[0].role in ("text", "letters"):
        return f"{shown(as_cells(value, chosen))} (center {shown(as_cells(center_value, chosen))})"
    differences = np.nan_to_num(np.abs(np.asarray(point, float) - center_point))
    parts = {"hamming": 1.0 * (differences > 0), "gower": np.minimum(differences, 1), "manhattan": differences}.get(
        metric.name, differences**2
    )
    names = [f.name if f.role != "vector" else f"{f.name}[{j}]" for f in chosen.features for j in range(f.width)]
    return "; ".join(
        f"{shown(names[j])} = {shown(value[j])} (center {shown(center_value[j])}, {parts[j] / parts.sum():.0%})"
        for j in np.argsort(-parts, kind="stable")[:_MOST]
        if parts[j] > 0.1 * parts.max()
    )
