"""What every strategy provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from transforms.core.centroids import Centroids
from transforms.core.coreset import counting
from transforms.core.coreset.construction import HEAD_SHARE, Construction
from transforms.core.coreset.proxies import Coreset
from transforms.core.errors import InputError
from transforms.core.partitions.centers import Centers
from transforms.core.partitions.partition import Block, DatasetStats, Partition, Seeds, partitions_by_size
from transforms.core.partitions.rows import LONGEST_HEAD
from transforms.core.plan import Plan
from transforms.core.points import Points
from transforms.core.record import PaperParameters, SolverRecord
from transforms.core.refine.passes import Pass
from transforms.core.refine.solution import RefinementState
from transforms.core.refine.step import Refine
from transforms.core.trimming import Trim

#: With this many partitions, round 1 reads only short runs of rows, if it can have this many runs for each center.
#: Then even sorted input shows it every cluster of the usual size. Round 2 finds the others.
_MANY_PARTITIONS, _HEADS_PER_CENTER = 32, 3


@dataclass(frozen=True)
class Found:
    """A search's answer."""

    #: What the first pass of refinement measures. The first candidate is the answer itself.
    candidates: RefinementState
    record: SolverRecord
    #: Where the centers are rows: what means would cost on all the points, if the search knows.
    cost_with_means: float | None = None

    @property
    def centers(self) -> Centers:
        return (self.candidates.contenders or self.candidates.means)[0].centers


class Search(ABC):
    """Round 3's ways to find centers on one coreset. A `start` has at most k centers, of any origin."""

    coreset: Coreset

    @abstractmethod
    def quick(self, k: int, trim: Trim, start: Points | None, rng: np.random.Generator) -> Points:
        """Fair centers, soon, for a sweep or for finding z."""

    @abstractmethod
    def solve(self, k: int, z: float, start: Points | None) -> Found:
        """The best centers that it can find, from the start and afresh."""


@dataclass(frozen=True)
class Strategy(ABC):
    plan: Plan
    #: Whether its construction comes in the paper's two variants.
    has_variants: ClassVar[bool] = True
    #: Whether what all partitions send in a pass of refinement can be too much to hold at once.
    large: ClassVar[bool] = False

    @property
    @abstractmethod
    def budget(self) -> int | None:
        """The most points that the coreset holds, if there is a most."""

    @property
    @abstractmethod
    def construction(self) -> Construction[Any]: ...

    @abstractmethod
    def search(self, coreset: Coreset, rng: np.random.Generator) -> Search: ...

    @property
    @abstractmethod
    def _usual_rounds(self) -> int: ...

    @property
    def rounds(self) -> int:
        """`refine_rounds`, or its default."""
        return self._usual_rounds if self.plan.refine_rounds is None else self.plan.refine_rounds

    @property
    def refinement(self) -> list[Pass[Any]]:
        """The passes after round 3. If there are any, they make the histogram of distances."""
        return [self.refine] * self.rounds

    def expected_rounds(self, n: int) -> int:
        """About how many passes will refine the centers of n points. Most runs end after half of their rounds."""
        return -(-self.rounds // 2)

    def passes(self, n: int, centers: Points) -> int:
        """How many of those may be used to refine these centers on n points."""
        return self.rounds

    @property
    def refine(self) -> Refine:
        return Refine(self.plan, self.centroids, large=self.large)

    @property
    def centroids(self) -> Centroids | None:
        """How means are found, where they are the centers or show the way to the best rows."""
        centroids = self.plan.resolved_metric.centroids if self.plan.allows_means else None
        return centroids if centroids and (centroids.plain or self.plan.centers == "means") else None

    @property
    def searches_on(self) -> bool:
        """Whether refinement is followed by a longer search, on the rows themselves."""
        return False

    def partition_count(self, n: int, bytes_per_point: float) -> int:
        """The paper's L."""
        given = self.plan.partitions
        return self._usual_partitions(n, bytes_per_point) if given is None else max(1, min(given, n))

    def _usual_partitions(self, n: int, bytes_per_point: float) -> int:
        return partitions_by_size(n, bytes_per_point)

    def doubts(self) -> Iterator[str]:
        """Warnings of settings that do not do here what they seem to."""
        if "variant" in self.plan.given and not self.has_variants:
            yield "`variant` has no effect here, since the coreset is a sample."

    def check_memory(self, n: int, weight: float, bytes_per_point: float) -> None:  # noqa: B027
        """Refuses an input whose coreset would not fit one worker."""

    def paper_parameters(self, weight: float) -> PaperParameters | None:
        return None

    def checked_stats(self, total: counting.Count) -> DatasetStats:
        """Ends the pass that counts the input, and refuses one that the plan does not suit."""
        stats = counting.conclude(total, self.plan)
        self.check_memory(total.n, total.weight, total.size / total.n)
        return stats

    def seed(self, partition: Partition) -> Partition:
        """The partition with its seeds. One with no weight gets none, and takes no part until it is labelled."""
        size, n = partition.source.size, partition.stats.n
        if self.budget is not None and n >= size * _MANY_PARTITIONS:
            runs = -(-_HEADS_PER_CENTER * self.plan.largest_k * size // n)
            if found := partition.source.head(min(-(-size // HEAD_SHARE), LONGEST_HEAD), runs):
                head, positions = found
                if (seeds := self._seeds(replace(partition, source=head))) and not seeds.long_tail:
                    return replace(partition, seeds=seeds.times(size / head.size).moved(positions))
        return replace(partition, seeds=self._seeds(partition))

    def _seeds(self, partition: Partition) -> Seeds | None:
        block = partition.load(self.plan.resolved_metric)
        if not block.weights.any():
            return None
        self._check_start(block)
        return self.construction.seed(block)

    def _check_start(self, block: Block) -> None:
        if start := self.plan.start(block.partition.stats.scaler):
            point = block.points[:1]
            try:
                start.metric.nearest(point, start.points[:1])
            except InputError as error:
                raise InputError(f"The centers of `init` do not suit the input: {error}") from None
