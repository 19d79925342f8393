"""All the rounds as one transform."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

from apache_beam.pvalue import PCollection

from transforms.assign import AssignBlocks, clustering_of
from transforms.core.plan import Plan
from transforms.core.strategies import strategy_for
from transforms.cover import BroadcastC, CoverRound1, CoverRound2
from transforms.graph.bad_records import GoodAndBad, HandlesBadRecords
from transforms.graph.launching import origin_of
from transforms.graph.shuffle import without_payload
from transforms.graph.steps import step
from transforms.seed import PartitionAndSeed
from transforms.solve import GlobalSolve, RefineCenters


@dataclass(eq=False)
class KMeansWithOutliers(HandlesBadRecords):
    """Clusters points, rows, batches or files. Returns a `Clustering`. The arguments are `PartitionAndSeed`'s."""

    plan: Plan
    _: KW_ONLY
    keyed: bool = False
    weight: Callable[[Any], float] | None = None
    sample: Iterable[Any] = ()
    columns: Iterable[str] | None = None
    id_column: str | None = None
    weight_column: str | None = None

    def build(self, points: PCollection, handling: bool) -> GoodAndBad:
        first = PartitionAndSeed(**{field.name: getattr(self, field.name) for field in fields(self)})
        whole, bad = points | first.with_exception_handling() if handling else (points | first, None)
        return GoodAndBad(clustering_of(*cluster_blocks(whole, self.plan), whole, self.plan), bad)


def cluster_blocks(whole: PCollection, plan: Plan) -> tuple[PCollection, PCollection]:
    """From what `PartitionAndSeed` yields to the partitions' `Labels`, and the one `Explanation`."""
    origin = origin_of(whole, plan)
    plan, partitions = origin.plan, whole | "WithoutPayload" >> step(without_payload) if origin.shuffled else whole
    broadcast = partitions | CoverRound1(plan) | BroadcastC(plan)
    solution = partitions | CoverRound2(plan, broadcast) | GlobalSolve(plan, broadcast)
    solution = partitions | RefineCenters(plan, solution)
    blocks = AssignBlocks(plan, solution, partitions, counted=bool(strategy_for(plan).refinement))
    labels, fitted = whole | "AssignClusters" >> blocks
    return labels, fitted
