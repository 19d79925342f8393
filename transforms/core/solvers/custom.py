"""A user's own solver."""

from collections.abc import Callable
from typing import Any

import numpy as np

from transforms.core.errors import InputError
from transforms.core.runtime.importing import name_of
from transforms.core.solvers.problem import Answer, Options, Problem


def solve(function: Callable[[Problem], Any], problem: Problem, options: Options) -> Answer:
    try:
        centers = np.array(list(function(problem)))
    except Exception as error:
        raise InputError(
            f"The solver {name_of(function)} failed: {type(error).__name__}: {error}. "
            "It must take a Problem and return the indices of its centers."
        ) from error
    candidates = len(problem.costs)
    is_indices = centers.ndim == 1 and centers.dtype.kind in "iu" and 0 < len(centers) <= problem.k
    if not is_indices or centers.min() < 0 or centers.max() >= candidates:
        raise InputError(
            f"The solver {name_of(function)} returned {centers.tolist()!r:.80}. "
            f"It must return from 1 to {problem.k} whole numbers, each from 0 to {candidates - 1}."
        )
    return Answer(np.unique(centers).astype(np.int64))
