"""What travels from round 3, through refinement, to the labels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from transforms.core.centers import Centers
from transforms.core.cut import Cut
from transforms.core.partition import Census
from transforms.core.points import WeightedPoints
from transforms.core.tally import Tally


@dataclass(frozen=True)
class Trial:
    """Centers to be measured on all points."""

    centers: Centers
    #: The distance beyond which points are expected to be outliers.
    threshold: float


@dataclass(frozen=True)
class Agenda:
    """What the next pass of refinement measures."""

    rounds_left: int
    #: Centers that would replace the best so far if they cost less.
    contenders: tuple[Trial, ...] = ()
    #: Means to take a Lloyd step from.
    means: tuple[Trial, ...] = ()
    #: Centers to improve by swaps, and the points that might come in.
    base: Trial | None = None
    candidates: WeightedPoints | None = None
    #: How many passes in a row found no swap that helped.
    setbacks: int = 0


@dataclass(frozen=True)
class Solution:
    """The best centers so far."""

    centers: Centers
    k: int
    z: float
    census: Census
    #: Entries for the run's summary.
    facts: dict[str, Any]
    #: A sample of the coreset, to draw.
    sample: WeightedPoints
    agenda: Agenda | None = None
    #: Of `centers` on all points, once a pass has measured them.
    tally: Tally | None = None
    cut: Cut | None = None
