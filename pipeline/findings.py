"""What a summary has to say in words, for the terminal and the report alike."""

from __future__ import annotations

from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from statistics import median
from typing import Any

#: Rows that cost this much more than means are worth a word.
_NOTABLY_MORE = 1.05
_LISTED = 20


def findings(summary: dict[str, Any]) -> Iterator[str]:
    cost, with_means = summary["cost"], summary.get("cost_with_means")
    if auto := summary.get("auto_k"):
        yield _about_k(auto["k"], auto["clear"], "--k=auto took")
    if (sweep := summary.get("sweep")) and sweep["suggested_k"]:
        yield _about_k(sweep["suggested_k"], sweep["clear"], "The sweep suggests")
    if auto := summary.get("auto_z"):
        doubt = "" if auto["clear_break"] else "No rows stand clearly apart, so z is cautious. "
        yield f"{doubt}--z=auto took z = {summary['z']:,}: {auto['rule']}."
    if changes := summary.get("changes"):
        yield _since(changes)
    if "lower_bound" in summary:
        yield _proof(summary)
    if with_means and cost > _NOTABLY_MORE * with_means:
        more = f"at least {cost / with_means - 1:.0%} more"
        yield f"These centers are rows, and cost {more} than means would. For those, give --centers=means."


def _about_k(k: int, clear: bool, who: str) -> str:
    if clear:
        return f"{who} k = {k:,}. More clusters than that gain much less."
    return (
        f"The data has no natural number of clusters: each one more gains about as much. {who} k = {k:,}, a small one."
    )


def _since(changes: dict[str, Any]) -> str:
    moved, new = changes["moved"], changes["new_clusters"]
    if not any(moved):
        return "No center has moved since the earlier model: none were found that cost less."
    listed = ", ".join(map(str, new[:_LISTED])) + f" and {len(new) - _LISTED:,} more" * (len(new) > _LISTED)
    changed = f"These clusters kept their numbers, but moved so far that you should treat them as new: {listed}."
    return (
        f"The earlier centers would cost {changes['cost_before']:.6g}. They have moved by {median(moved):.4g} "
        f"typically, and by {max(moved):.4g} at most. {changed if new else 'No cluster is new.'}"
    )


def _proof(summary: dict[str, Any]) -> str:
    """Both figures are rounded to the side on which they stay true."""
    means = summary["settings"]["centers"] == "means"
    bound = Context(6, ROUND_FLOOR).create_decimal(summary["lower_bound"])
    gap = Context(2, ROUND_CEILING).create_decimal(100 * summary["gap"])
    spelt = f"{bound:,f}" if 1e-3 < bound < 1e12 else f"{bound:g}"
    return (
        f"No choice of {summary['k']:,} {'means' if means else 'rows'} and {summary['z']:,} outliers costs less than "
        f"{spelt}, so no answer is more than {gap:f}% cheaper than this one."
        + " For means, only half of the bound for rows can be proved."
        * means
    )
