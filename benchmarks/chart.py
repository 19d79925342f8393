"""Draws the comparison: time on the left, cost on the right, a row for each case."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, NullLocator, StrMethodFormatter

_OURS = {"ours": "o", "ours, means": "D"}
_TICKS = (0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200)
_PEER_COLOURS = ("#e8871e", "#3ca951", "#d1495b", "#a463f2", "#9c6b4e", "#222222", "#17b5c4", "#ff8ab7")


def draw(results: list[dict[str, Any]], path: Path) -> None:
    figure = Figure(figsize=(11, 1.8 + 0.38 * len(results)), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    names = list(dict.fromkeys(name for result in results for name in result["rows"]))
    colours = dict(zip([name for name in names if name not in _OURS], _PEER_COLOURS, strict=False))
    titles = {"seconds": "seconds, whole process", "cost": "trimmed cost, over the planted centers' or the best"}
    for panel, (key, title) in zip(panels, titles.items(), strict=True):
        for name in names:
            places = [(r["rows"][name][key], at) for at, r in enumerate(results) if name in r["rows"]]
            ours = {"marker": _OURS.get(name), "color": "#1f4fd0", "facecolors": None if name == "ours" else "none"}
            style: Any = ours if name in _OURS else {"marker": "|", "color": colours[name], "s": 150, "linewidths": 2.5}
            panel.scatter(*zip(*places, strict=True), label=name, zorder=3 if name in _OURS else 2, **style)
        panel.set(xscale="log", xlabel=title, yticks=range(len(results)), ylim=(len(results) - 0.5, -0.5))
        panel.xaxis.set(major_locator=FixedLocator(_TICKS), minor_locator=NullLocator())
        panel.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        panel.grid(color="#e4e4e4")
        panel.set_axisbelow(True)
    panels[0].set_yticklabels([result["title"] for result in results])
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    figure.savefig(path, dpi=110)
