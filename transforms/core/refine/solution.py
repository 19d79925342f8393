"""What travels from round 3, through refinement, to the labels."""

from __future__ import annotations

from dataclasses import dataclass, replace

from transforms.core.breaks import Break
from transforms.core.partitions.centers import Centers
from transforms.core.partitions.partition import DatasetStats
from transforms.core.points import Floats, WeightedPoints
from transforms.core.record import Round3Record
from transforms.core.refine.histogram import Histogram


@dataclass(frozen=True)
class Candidate:
    """Centers to be measured on all points."""

    centers: Centers
    #: The distance beyond which points are expected to be outliers.
    threshold: float


@dataclass(frozen=True)
class RefinementState:
    """What the next pass of refinement measures."""

    rounds_left: int = 0
    #: Centers that would replace the best so far if they cost less.
    contenders: tuple[Candidate, ...] = ()
    #: Means to take a Lloyd step from.
    means: tuple[Candidate, ...] = ()
    #: Centers to improve by swaps, and the points that might come in.
    base: Candidate | None = None
    candidates: WeightedPoints | None = None
    #: How many passes in a row found no swap that helped.
    setbacks: int = 0


@dataclass(frozen=True)
class Multipliers:
    """The distinct rows, and the λ of each, from which a lower bound follows."""

    rows: WeightedPoints
    values: Floats


@dataclass(frozen=True)
class Changes:
    """The summary's `changes` entry: how the clusters differ from an earlier model's of the same numbers."""

    moved: list[float]
    sizes_before: list[int] | None
    new_clusters: list[int]
    #: What the earlier centers cost on this input, from a histogram.
    cost_before: float


@dataclass(frozen=True)
class Solution:
    """The best centers so far."""

    centers: Centers
    k: int
    z: float
    stats: DatasetStats
    round3: Round3Record
    #: Where z is "auto": why it is what it is.
    found_z: Break | None = None
    state: RefinementState | None = None
    #: Of `centers` on all points, once a pass has measured them.
    histogram: Histogram | None = None
    #: The cost before refinement, and after each pass.
    refinement_costs: tuple[float, ...] = ()
    #: Where the centers are rows: about what free means would cost, if a pass has measured some.
    cost_with_means: float | None = None
    #: Under `certify`: what the bound is to be proved from, and then the bound.
    multipliers: Multipliers | None = None
    lower_bound: float | None = None
    changes: Changes | None = None

    @property
    def outlier_share(self) -> float:
        return self.z / self.stats.weight

    def with_histogram(self, histogram: Histogram) -> Solution:
        """With that histogram of its centers. Where z is "auto", that shows the break better than the coreset did."""
        found, whole = self.found_z, self.stats.whole
        found = found and found.bounds.find_break(histogram.lower_edges, histogram.weights, histogram.counts, whole)
        z = found.z if found else self.z
        histogram = replace(
            histogram, bracket=histogram.bracket and histogram.bracket.at(z)
        )  # It travels to every pass.
        return replace(self, z=z, found_z=found, histogram=histogram)
