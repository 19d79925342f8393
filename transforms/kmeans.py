"""All the rounds as one transform."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from apache_beam.pvalue import PCollection

from transforms.assign import AssignClusters, Clustering
from transforms.core.plan import Plan
from transforms.cover import BroadcastC, CoverRound1, CoverRound2
from transforms.graph.steps import Transform
from transforms.seed import PartitionAndSeed
from transforms.solve import GlobalSolve, RefineCenters


@dataclass(eq=False)
class KMeansWithOutliers(Transform):
    """Clusters a bounded PCollection of points. Returns a `Clustering`. The arguments are `PartitionAndSeed`'s."""

    plan: Plan
    _: KW_ONLY
    keyed: bool = False
    weight: Callable[[Any], float] | None = None
    sample: Iterable[Any] = ()

    def expand(self, points: PCollection) -> Clustering:
        partitions = points | PartitionAndSeed(self.plan, keyed=self.keyed, weight=self.weight, sample=self.sample)
        result: Clustering = partitions | AssignClusters(self.plan, find_centers(partitions, self.plan))
        return result


def find_centers(partitions: PCollection, plan: Plan) -> PCollection:
    """From seeded partitions to the one refined solution."""
    broadcast = partitions | CoverRound1(plan) | BroadcastC(plan)
    solution = partitions | CoverRound2(plan, broadcast) | GlobalSolve(plan, broadcast)
    return partitions | RefineCenters(plan, solution)
