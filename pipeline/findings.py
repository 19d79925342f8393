"""What a summary has to say in words, for the terminal and the report alike."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

#: Rows that cost this much more than means are worth a word.
_NOTABLY_MORE = 1.05


def findings(summary: dict[str, Any]) -> Iterator[str]:
    cost, with_means = summary["cost"], summary.get("cost_with_means")
    if with_means and cost > _NOTABLY_MORE * with_means:
        more = cost / with_means - 1
        yield f"These centers are rows, and cost {more:.0%} more than means would. For those, give --centers=means."
