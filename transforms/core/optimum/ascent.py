"""Raises the bound over a short list of candidates, by the volume algorithm (Barahona and Anbil, 2000).

Each step moves the prices λ along an average of the recent subgradients: up where the k most profitable candidates
leave a point unserved, and down where they serve it twice.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from transforms.core.optimum.pricing import Cell, Market
from transforms.core.points import Array, Floats, Ints
from transforms.core.runtime.jit import kernel
from transforms.core.runtime.threads import in_parallel

#: The newest subgradient's share of the average.
_NEWEST = 0.06
#: A step starts at this share of Polyak's length, grows after a gain, and shrinks after this many without one.
_FIRST_PACE, _MOST_PACE, _GROWTH, _SHRINKAGE, _PATIENCE = 0.1, 2.0, 1.1, 0.66, 12
#: Every so many steps all profits are computed. In between, only those of the candidates that came near the top.
_REFRESH, _NEAR_TOP = 8, 0.25


@dataclass(frozen=True)
class Lists:
    """For each candidate, the points that it could serve below their limits, and at what cost."""

    rows: Ints
    starts: Ints
    served: Array
    #: As a share of the point's limit, which float32 holds whatever the data's size.
    costs: Array
    limits: Floats

    @classmethod
    def of(cls, market: Market, rows: Ints, limits: Floats) -> Lists:
        def lists(cell: Cell) -> list[tuple[Array, Array]]:
            served, costs = [[np.empty(0, np.int32)] for _ in cell.rows], [[np.empty(0, np.float32)] for _ in cell.rows]
            for reached, distances in market.near(cell, limits):
                with np.errstate(over="ignore"):
                    shares = distances**market.power / limits[reached]
                for at, row in enumerate(shares):
                    below = np.flatnonzero(row < 1)
                    served[at].append(reached[below].astype(np.int32))
                    costs[at].append(row[below].astype(np.float32))
            return list(zip(map(np.concatenate, served), map(np.concatenate, costs), strict=True))

        cells = market.cells(rows)
        served, costs = zip(*(pair for found in in_parallel(lists, cells) for pair in found), strict=True)
        starts, rows = np.cumsum([0, *map(len, served)]), np.concatenate([cell.rows for cell in cells])
        return cls(rows, starts, np.concatenate(served), np.concatenate(costs), limits)


@dataclass(frozen=True)
class Ascent:
    prices: Floats
    #: What the bound would be if there were no other candidates.
    value: float
    #: For each candidate, its profit at those prices, and how often of late it was among the k.
    profits: Floats
    opened: Floats


def ascend(lists: Lists, weights: Floats, prices: Floats, k: int, z: float, target: float, steps: int) -> Ascent:
    """`target` is the cost of some solution."""
    limits, count = lists.limits, len(lists.rows)
    units, everyone = weights * limits, np.arange(count)
    inverse = np.divide(1, limits, out=np.zeros(len(limits)), where=limits > 0)
    profits, opened, unserved, watched = np.zeros(count), np.zeros(count), np.zeros(len(prices)), everyone

    def value_at(trial: Floats, among: Ints, share: float) -> float:
        shares = (trial * inverse).astype(np.float32)
        _profits(lists.starts, lists.served, lists.costs, among, shares, units, profits)
        top = among[np.argsort(-profits[among], kind="stable")[:k]]
        unserved[:] = (1 - share) * unserved + share
        _serve(lists.starts, lists.served, lists.costs, top, shares, share, unserved)
        opened[:] *= 1 - share
        opened[top] += share
        return float(weights @ trial - z * trial.max() - profits[top].sum())

    best, pace, idle = value_at(prices, everyone, 1), _FIRST_PACE, 0
    # A point that pays more is moved further.
    scales = np.minimum(prices + target / weights.sum(), limits)
    left_out = (prices == prices.max()) * float(z > 0)
    for step in range(steps):
        slope = np.where((prices >= limits) & (unserved > left_out), 0, unserved - left_out)
        length = float((weights * scales) @ slope**2)
        if best >= target * (1 - 1e-6) or length <= 0:
            break
        moves = scales * (pace * (target - best) / length)
        trial = np.clip(prices + moves * unserved, 0, limits)
        if z:
            trial = _levelled(trial, moves, weights, z, left_out)
        value = value_at(trial, watched if step % _REFRESH else everyone, _NEWEST)
        if not step % _REFRESH:
            bar = np.sort(profits)[-min(k, count)]
            watched = np.flatnonzero((profits >= np.quantile(profits[profits <= bar], 1 - _NEAR_TOP)) | (opened > 1e-3))
            best = min(best, _value(lists, weights, prices, inverse, k, z, everyone, np.empty(count)))
        if value > best:
            prices, best, pace, idle = trial, value, min(pace * _GROWTH, _MOST_PACE), 0
        elif (idle := idle + 1) >= _PATIENCE:
            pace, idle = pace * _SHRINKAGE, 0
    return Ascent(prices, _value(lists, weights, prices, inverse, k, z, everyone, profits), profits, opened)


def _value(
    lists: Lists, weights: Floats, prices: Floats, inverse: Floats, k: int, z: float, among: Ints, profits: Floats
) -> float:
    shares = (prices * inverse).astype(np.float32)
    _profits(lists.starts, lists.served, lists.costs, among, shares, weights * lists.limits, profits)
    return float(weights @ prices - z * prices.max() - np.sort(profits)[-k:].sum())


def _levelled(prices: Floats, moves: Floats, weights: Floats, z: float, left_out: Floats) -> Floats:
    """The z largest prices earn nothing, so all are cut at the level where z units of weight lose a whole move."""
    near = np.flatnonzero((prices > 0) & (prices >= prices.max() - 2 * moves.max()))
    level = _level(prices[near], moves[near], weights[near], z, max(0.0, prices.max() - 2 * moves.max()), prices.max())
    left_out[:] = 0
    left_out[near] = np.clip((prices[near] - level) / moves[near], 0, 1)
    return np.minimum(prices, level)


@kernel
def _level(prices: Floats, moves: Floats, weights: Floats, z: float, low: float, high: float) -> float:
    for _ in range(16):
        level, lost = (low + high) / 2, 0.0
        for i in range(len(prices)):
            lost += weights[i] * min(1.0, max(0.0, (prices[i] - level) / moves[i]))
        low, high = (level, high) if lost > z else (low, level)
    return high


@kernel
def _profits(starts: Ints, served: Array, costs: Array, among: Ints, prices: Array, units: Floats, out: Floats) -> None:
    for j in among:
        total = 0.0
        for at in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            i = np.uint32(served[at])
            total += units[i] * max(prices[i] - costs[at], np.float32(0))
        out[j] = total


@kernel
def _serve(starts: Ints, served: Array, costs: Array, top: Ints, prices: Array, share: float, unserved: Floats) -> None:
    for j in top:
        for at in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            i = np.uint32(served[at])
            unserved[i] -= share * (costs[at] < prices[i])
