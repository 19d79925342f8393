"""What is checked, and what is noted, while a graph is built."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from typing import Any

from apache_beam.internal import pickler
from apache_beam.pvalue import PCollection

from transforms.core.coreset import paper
from transforms.core.errors import InputError
from transforms.core.plan import Plan
from transforms.graph.elements import PARAMETER_NAMES, Elements
from transforms.tables.settling import features_of

_LOG = logging.getLogger(__name__)


@dataclass(frozen=True)
class Origin:
    """What `PartitionAndSeed` learnt of its input, which the elements of its partitions cannot tell the graph."""

    #: With the number of partitions, if they come from files.
    plan: Plan
    row_type: Any
    shuffled: bool


def note_origin(made: PCollection, origin: Origin) -> PCollection:
    made.kmeans_origin = origin
    return made


def origin_of(partitions: PCollection, plan: Plan) -> Origin:
    return getattr(partitions, "kmeans_origin", Origin(plan, Any, shuffled=True))


def plan_behind(source: PCollection, plan: Plan) -> Plan:
    """Files may turn out to be sparse, or be read with their gaps, and then every round needs that metric."""
    space = origin_of(source, plan).plan.resolved_metric
    return (
        replace(plan, metric=space)
        if (space.sparse, space.allows_missing) != (plan.resolved_metric.sparse, plan.resolved_metric.allows_missing)
        else plan
    )


def check_before_launch(plan: Plan, elements: Elements, sample: list[Any]) -> None:
    if not isinstance(plan, Plan):
        raise InputError(f'The first argument is a Plan, as in Plan(k=10, z="1%"), not {plan!r:.80}.')
    for name, function in (
        ("metric", plan.resolved_metric),
        ("solver", plan.resolved_solver),
        ("weight function", elements.weight),
    ):
        try:
            pickler.loads(pickler.dumps(function))
        except Exception as error:
            raise InputError(
                f"The {name} cannot be shipped to workers: {type(error).__name__}: {error}. "
                "Open files, locks and connections inside the function, not around it."
            ) from error
    if sample:
        bare, metric = Elements(elements.selection), plan.resolved_metric
        with PARAMETER_NAMES.in_errors():
            table = bare.table(sample, metric)
            features = features_of(table, plan, bare.selection) if table else None
            metric.tried_on(metric.prepare(bare.rows(sample, metric, features).values))
    if warning := paper.void_guarantee(plan):
        _LOG.warning(warning)
