"""The closing passes: each point's cluster and distance, exactly z outliers, and the exact cost."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from apache_beam.pvalue import AsIter, PCollection

from transforms.core.labels import labelling
from transforms.core.labels.closing import closing_passes
from transforms.core.labels.summary import Fit, conclude
from transforms.core.partitions.partition import Partition
from transforms.core.plan import Plan
from transforms.core.points import Floats, Ints
from transforms.core.refine.solution import Solution
from transforms.graph.merges import in_order, premerged
from transforms.graph.passes import RunPass
from transforms.graph.progress import working
from transforms.graph.shuffle import ShuffledRows
from transforms.graph.steps import Transform, aside, count, step
from transforms.model import Model, model_of


class Assignment(NamedTuple):
    """One point's result.

    Attributes:
        id: The id of an (id, point) pair, or else the element itself.
        cluster: From 0, or −1 for an outlier.
        nearest_cluster: The same, but never −1.
        distance: To the nearest center, after any scaling.
    """

    id: Any
    cluster: int
    nearest_cluster: int
    distance: float


class Clustering(NamedTuple):
    """The PCollections that a run yields.

    Attributes:
        assignments: An `Assignment` for each point.
        model: One `Model`, which holds the centers.
        summary: One dict, with the entries of summary.json.
    """

    assignments: PCollection
    model: PCollection
    summary: PCollection


@dataclass(eq=False)
class AssignClusters(Transform):
    """Labels the partitions' points by a solution. Returns a `Clustering`."""

    plan: Plan
    solution: PCollection

    def expand(self, partitions: PCollection) -> Clustering:
        labels, concluded = partitions | AssignBlocks(self.plan, self.solution)
        return Clustering(
            labels | "Assignments" >> step(_assignments, many=True),
            concluded | "Model" >> step(_model),
            concluded | "Summary" >> step(getattr, "summary"),
        )


class AssignBlocks(AssignClusters):
    """The same a partition at a time, as the command writes it. Returns their `Labels`, and the one `Fit`."""

    def expand(self, partitions: PCollection) -> Any:
        solution = self.solution
        for number, work in enumerate(closing_passes(self.plan)):
            solution = partitions | f"{type(work).__name__}{number}" >> RunPass(work, solution, max(1, number))
        labels = partitions | "Label" >> step(_label, self.plan, aside(solution))
        totals = premerged(labels | "Totals" >> step(_totals), labelling.Totals.merge, self.plan.partitions)
        return labels, solution | "Conclude" >> step(_conclude, self.plan, AsIter(totals))


def assignments(ids: Iterable[Any], cluster: Ints, nearest: Ints, distance: Floats) -> Iterator[Assignment]:
    return map(Assignment, ids, cluster.tolist(), nearest.tolist(), distance.tolist())


def _label(partition: Partition, plan: Plan, solution: Solution) -> labelling.Labels:
    with working("Labelling", partition):
        labels = labelling.label(partition.load(plan.space), solution, plan)
    count("points_trimmed", labels.totals.outliers)
    return labels


def _totals(labels: labelling.Labels) -> tuple[int, labelling.Totals]:
    return labels.block.partition.index, labels.totals


def _assignments(labels: labelling.Labels) -> Iterator[Assignment]:
    source = labels.block.partition.source
    assert isinstance(source, ShuffledRows)
    return assignments(source.ids(), labels.cluster, labels.nearest, labels.distance)


def _model(fitted: Fit) -> Model:
    return model_of(fitted.model, fitted.solution.census.features)


def _conclude(solution: Solution, plan: Plan, totals: Iterable[tuple[int, labelling.Totals]]) -> Fit:
    return conclude(solution, labelling.Totals.merge(in_order(totals)), plan)
