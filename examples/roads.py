"""Where should two fire stations go? A metric of your own, inside a pipeline of your own: shortest paths by road.

A river with one bridge runs through the town, so houses that face each other can be far apart.
"""

from collections.abc import Sequence
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from transforms import KMeansWithOutliers, Plan, blockwise

WIDTH, HEIGHT, RIVER = 10, 21, 5
#: Two farms lie down long tracks.
FARMS = {WIDTH * HEIGHT: 40, WIDTH * HEIGHT + 1: 60}


def road_map() -> Any:
    """Junction y · WIDTH + x is joined to its neighbours, but across the river only at y = 0."""
    roads = sparse.lil_matrix((WIDTH * HEIGHT + len(FARMS),) * 2)
    for junction in range(WIDTH * HEIGHT):
        y, x = divmod(junction, WIDTH)
        if x + 1 < WIDTH and (x + 1 != RIVER or y == 0):
            roads[junction, junction + 1] = 1
        if y + 1 < HEIGHT:
            roads[junction, junction + WIDTH] = 1
    for farm, length in FARMS.items():
        roads[0, farm] = length
    return roads.tocsr()


ROADS = road_map()


@blockwise
def by_road(starts: Sequence[int], ends: Sequence[int]) -> Any:
    return dijkstra(ROADS, directed=False, indices=starts)[:, np.array(ends)]


def main() -> None:
    houses = [(f"house {junction}", junction) for junction in range(WIDTH * HEIGHT)]
    houses += [(f"farm {junction}", junction) for junction in FARMS]
    plan = Plan(k=2, z=2, metric=by_road)
    with beam.Pipeline(FnApiRunner()) as pipeline:
        result = pipeline | beam.Create(houses) | KMeansWithOutliers(plan, keyed=True, sample=range(0, 200, 7))
        stations = result.model | beam.FlatMap(lambda model: model.centers)
        _ = stations | beam.Map(lambda junction: print(f"station at x = {junction % WIDTH}, y = {junction // WIDTH}"))
        far = result.assignments | beam.Filter(lambda each: each.cluster == -1)
        _ = far | "Print" >> beam.Map(lambda each: print(f"{each.id} is an outlier, {each.distance:g} away"))


if __name__ == "__main__":
    main()
