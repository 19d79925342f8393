"""The optimum on the coreset, as an integer programme for HiGHS: exactly k centers and z outliers, so α = 1.

y_c opens candidate c, x_cp is the share of point p that it serves, and o_p the share that is left out:

    minimise Σ w_p · cost_cp · x_cp   subject to   Σ y_c = k,   x_cp ≤ y_c,   Σ_c x_cp + o_p = 1,   Σ w_p · o_p = z.
"""

import numpy as np

from transforms.core.solvers import local_search
from transforms.core.solvers.problem import Answer, Options, Problem

#: The programme has a variable for each pair of points.
MAX_POINTS = 500


def solve(problem: Problem, options: Options) -> Answer:
    from scipy import optimize, sparse

    start = local_search.solve(problem, options).centers
    bound, weights = problem.cost(start), problem.weights
    if bound == 0:
        return Answer(start, optimal=True)
    candidates, points = problem.costs.shape
    pairs = candidates * points
    # In units of a millionth of a known solution, HiGHS's absolute tolerances are negligible. A pair that is far too
    # dear is capped, which relaxes the programme, so the proof below compares its bound with a true cost.
    objective = np.minimum(problem.costs * weights / bound * 1e6, 1e14).ravel()
    eye, ones, unit = sparse.identity, np.ones, weights.mean()
    # The variables are x, then y, then o.
    rows = sparse.bmat(
        [
            [eye(pairs), -sparse.kron(eye(candidates), ones((points, 1))), None],
            [sparse.kron(ones((1, candidates)), eye(points)), None, eye(points)],
            [None, ones((1, candidates)), None],
            [None, None, weights[None, :] / unit],
        ],
        format="csr",
    )
    upper = np.concatenate([np.zeros(pairs), ones(points), [min(problem.k, candidates), problem.z / unit]])
    is_center = np.concatenate([np.zeros(pairs), ones(candidates), np.zeros(points)])
    result = optimize.milp(
        np.concatenate([objective, np.zeros(candidates + points)]),
        constraints=optimize.LinearConstraint(rows, np.concatenate([np.full(pairs, -np.inf), upper[pairs:]]), upper),
        integrality=is_center,
        bounds=optimize.Bounds(0, 1),
        options={"time_limit": options.time_limit, "mip_rel_gap": 0},
    )
    best = start
    if result.x is not None:
        best = min(start, np.flatnonzero(result.x[pairs : pairs + candidates] > 0.5), key=problem.cost)
    finished = result.status == 0
    proved = finished and problem.cost(best) / bound * 1e6 <= result.mip_dual_bound * (1 + 1e-7)
    return Answer(best, converged=finished, optimal=bool(proved))
