"""The two rounds that build a coreset, as the steps that a runner distributes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from transforms.core.coreset.proxies import Coreset
from transforms.core.coreset.proxy_search import ProxySearch
from transforms.core.coreset.row_sample import RowSampler
from transforms.core.metrics.base import Metric
from transforms.core.partitions.partition import Block, DatasetStats, Partition, Seeds
from transforms.core.plan import Plan
from transforms.core.points import Floats, Points, WeightedPoints

# Streams of randomness, one for each step that draws.
SEED, COVER, MERGE, SUMMARY, ROUND_2, SOLVE, REFINE, SWEEP, OPTIMUM, BREAK, RESERVOIR, EXPLAIN = range(12)

#: Of a large input, round 1 looks at one row in this many.
HEAD_SHARE = 16

T = TypeVar("T")


@dataclass(frozen=True)
class FirstCover:
    """Round 1's weighted C_i for one or more partitions, with each one's R_i and weight."""

    cover: WeightedPoints
    radii: Floats
    totals: Floats
    stats: DatasetStats

    @classmethod
    def join(cls, parts: Sequence[FirstCover]) -> FirstCover:
        return cls(
            WeightedPoints.join([part.cover for part in parts]),
            np.concatenate([part.radii for part in parts]),
            np.concatenate([part.totals for part in parts]),
            parts[0].stats,
        )


@dataclass(frozen=True)
class Summary:
    """What round 2 is told: R, and C or the smaller C′."""

    cover: WeightedPoints
    radius: float
    stats: DatasetStats
    first_size: int
    #: An index of `cover`, where the construction keeps one.
    search: ProxySearch | None = None
    #: How to sample an input that is large enough for that to save passes.
    sampler: RowSampler | None = None
    #: Where round 1 has found some, for round 3 to start from.
    rough_means: Points | None = None


@dataclass(frozen=True)
class Construction(ABC, Generic[T]):
    """A way to build the coreset. `T` is the type of round 2's T_i. Merges get their parts in partition order."""

    plan: Plan

    @property
    def metric(self) -> Metric:
        return self.plan.resolved_metric

    @abstractmethod
    def seed(self, block: Block) -> Seeds:
        """Round 1, step 1: S_i and R_i. The block has a point of positive weight."""

    @abstractmethod
    def first_cover(self, partition: Partition) -> FirstCover:
        """Round 1, step 2: C_i. The partition has seeds."""

    @abstractmethod
    def merge_first(self, parts: Sequence[FirstCover]) -> FirstCover: ...

    @abstractmethod
    def summarize(self, first: FirstCover) -> Summary: ...

    @abstractmethod
    def second_cover(self, block: Block, summary: Summary) -> T:
        """Round 2: T_i."""

    @abstractmethod
    def merge_second(self, parts: Sequence[T]) -> T: ...

    @abstractmethod
    def coreset(self, second: T, summary: Summary) -> Coreset: ...
