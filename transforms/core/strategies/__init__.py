"""The ways to get from partitions to a solution. One is chosen for a plan, here, and nothing else asks which.

In: a `Plan`. Out: its construction of the coreset, its search on that, and its passes of refinement.
It imports `refine`, and what that may.
"""

from transforms.core.checks import MAX_K, needs_no_table
from transforms.core.plan import Plan
from transforms.core.strategies.base import Strategy
from transforms.core.strategies.cells import CellsStrategy, MissingValuesStrategy, PaperStrategy
from transforms.core.strategies.sample import SampleStrategy
from transforms.core.trimming import AUTO

#: From this many free centers on, a sample places them better than cells do.
_MANY_MEANS = 100


def strategy_for(plan: Plan) -> Strategy:
    metric, k = plan.resolved_metric, plan.largest_k
    if plan.gamma is not None:
        return PaperStrategy(plan)
    if metric.allows_missing:
        return MissingValuesStrategy(plan)
    # A sweep makes many searches, each of which is much quicker on cells.
    many = k >= _MANY_MEANS and plan.coreset_size is None and not plan.sweep_k and plan.k != AUTO
    wants_sample = k > MAX_K or (plan.centers == "means" and (many or metric.sparse))
    return SampleStrategy(plan) if wants_sample and needs_no_table(plan) else CellsStrategy(plan)
