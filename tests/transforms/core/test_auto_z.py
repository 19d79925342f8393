import numpy as np
import pytest

from tests.support import blobs, fit, run, same_groups, tight_groups

QUICK = {"z": "auto", "coreset_size": 500}


@pytest.mark.parametrize(("noise", "width"), [(0, 1), (0, 2), (0, 64), (1, 2), (40, 8), (1200, 3), (300, 64)])
def test_far_rows_are_found_and_no_others(noise, width):
    fitted, labels = fit(blobs(6000, 4, noise, width)[0], k=4, **QUICK)
    assert (labels[6000 - noise :] == -1).all() and (labels == -1).sum() <= noise + 3
    assert fitted.summary["z"] == (labels == -1).sum() and fitted.summary["auto_z"]["clear_break"] == (noise > 0)


@pytest.mark.parametrize("spread", [1, 4])
def test_a_small_cluster_is_no_outliers_even_if_it_is_wide(spread):
    points, rng = blobs(6000, 3, 60, width=8)[0], np.random.default_rng(0)
    points[:500] = 200 + spread * rng.normal(size=(500, 8))
    assert 60 <= (fit(points, k=4, **QUICK)[1] == -1).sum() <= 63


def test_noise_that_reaches_the_clusters_is_parted_at_the_valley():
    rng = np.random.default_rng(0)
    points = np.vstack([rng.normal(size=(9000, 2)), rng.uniform(-40, 40, (1000, 2))])
    far, reach = fit(points, k=1, **QUICK)[1] == -1, np.linalg.norm(points, axis=1)
    assert far[reach > 7].all() and not far[reach < 3.3].any()


def test_a_long_tail_has_no_break_so_z_is_cautious():
    summary = fit(np.random.default_rng(0).laplace(size=(20_000, 3)), k=1, **QUICK)[0].summary
    assert not summary["auto_z"]["clear_break"] and 0 < summary["z"] <= 200


def test_the_steps_of_edit_distance_are_no_breaks():
    rng = np.random.default_rng(0)
    words = [
        "ab"[row % 2] * (12 - n) + "".join(rng.choice(list("uvwxyz"), n))
        for row, n in enumerate(rng.poisson(1, 600).clip(0, 3))
    ]
    labels = fit([*words, "q" * 30, "r" * 25], k=2, metric="levenshtein", refine_rounds=2, **QUICK)[1]
    assert np.flatnonzero(labels == -1).tolist() == [600, 601]


def test_weights_count():
    weights = np.append(np.ones(990), np.full(10, 2.5))
    fitted, labels = fit(blobs(1000, 3, 10)[0], weights, k=3, **QUICK)
    assert fitted.summary["z"] == 25 and (labels == -1).sum() == 10


def test_one_command_finds_both_numbers(tmp_path, data, capsys):
    found = run(tmp_path / "out", input=data, sweep_k="2..9", **QUICK)
    assert (found.summary["k"], found.summary["z"]) == (4, 30)
    assert (
        "--z=auto left out 30 rows" in capsys.readouterr().out
        and b"--z=auto left out 30 rows" in found.files["report.html"]
    )


@pytest.mark.parametrize("centers", ["points", "means"])
@pytest.mark.parametrize("seed", range(4))
def test_a_few_equal_typos_get_no_center(centers, seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(120, 4)) + np.repeat(2.5 * np.eye(4)[:3], 40, axis=0)
    points[:3] = [99_999, 0, 0, 0]
    labels = fit(points, k=3, z="auto", centers=centers)[1]
    assert (labels[:3] == -1).all() and (labels == -1).sum() <= 5 and np.bincount(labels + 1)[1:].min() > 20


@pytest.mark.parametrize("tightest", [0, 1e-6, 0.02])
@pytest.mark.parametrize("share", [0.7, 0.8, 0.92])
def test_loose_clusters_stay_beside_a_tight_one(tightest, share):
    rng, rows = np.random.default_rng(0), np.arange(1000)
    truth = np.where(rows < 1000 * share, 0, 1 + rows % 2)
    points = np.array([[0, 0], [50, 5], [10, 70]])[truth] + rng.normal(size=(1000, 2)) * np.c_[[tightest, 2, 3]][truth]
    points[:4], truth[:4] = [[800, 0], [0, 900], [-400, 300], [500, -500]], -1
    assert same_groups(fit(points, k=3, z="auto")[1], truth)


@pytest.mark.parametrize("seed", range(4))
def test_the_steps_between_sets_are_no_breaks(seed):
    rng = np.random.default_rng(seed)
    items = np.repeat(np.arange(4), 70)[:, None] * 14 + range(14)
    items = np.where(rng.random(items.shape) < 0.08, rng.integers(200, size=items.shape), items)
    sets = list(map(set, np.vstack([items, rng.integers(200, size=(5, 14))]).tolist()))
    assert 5 <= fit(sets, k=4, z="auto", metric="jaccard")[0].summary["z"] <= 10


def test_a_sweep_suggests_the_same_k_as_with_the_true_z():
    summary = fit(tight_groups(5, 70, 6)[0], z="auto", sweep_k=range(2, 14))[0].summary
    assert (summary["k"], summary["z"], summary["sweep"]["suggested_at_z"]) == (5, 6, 6)


def test_a_table_too_small_to_spare_a_row_still_runs():
    assert fit([[0.0], [1], [2], [1e100]], k=1, z="auto", centers="means")[0].summary["z"] == 0
