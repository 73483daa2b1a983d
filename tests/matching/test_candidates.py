"""The search for the nearest controls, against sorting all of them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from m5c.matching import candidates
from m5c.matching.candidates import LeafIndex, NeighbourSearch

SEEDS = st.integers(0, 10**6)
N_TARGETS = 8


@settings(max_examples=60)
@given(seed=SEEDS, grid=st.sampled_from([0, 2, 5]), psi=st.integers(1, 30), has_caliper=st.booleans())
def test_candidates_equal_a_full_sort(seed, grid, psi, has_caliper):
    rng = np.random.default_rng(seed)
    values = rng.integers(0, grid + 1, (900, 6)) / grid if grid else rng.random((900, 6))
    targets, points = np.split(np.unique(values, axis=0), [N_TARGETS])
    counts = rng.integers(1, 4, len(points))
    widths = np.array([0.3] if has_caliper else [])
    n_columns = 6 - len(widths)
    weights = np.append(1, rng.choice([0, 0.25, 1], n_columns - 1))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(candidates, "LARGEST_BRANCH", 200)
        index = LeafIndex(points, counts, np.arange(len(points)), rng.random(n_columns), widths)

    for target, found in zip(targets, index.nearest(targets, weights, psi), strict=True):
        gaps = points - target
        squares = gaps[:, :n_columns] ** 2
        order = np.lexsort((squares.sum(axis=1).round(11), (squares @ weights).round(11)))
        allowed = order[(np.abs(gaps[order, n_columns:]) <= widths).all(axis=1)]
        assert found[found >= 0].tolist() == np.repeat(allowed, counts[allowed])[:psi].tolist()


@settings(max_examples=40)
@given(
    seed=SEEDS,
    n_columns=st.sampled_from([1, 3, 13, 40]),
    psi=st.sampled_from([1, 20, 100]),
    skew=st.sampled_from([1, 8]),
)
def test_candidates_are_exact_where_a_byte_cannot_tell_points_apart(seed, n_columns, psi, skew):
    rng = np.random.default_rng(seed)
    centres = rng.random((6, n_columns)) ** skew
    spreads = 10.0 ** rng.integers(-6, 0, (2000, 1))
    values = centres[rng.integers(0, 6, 2000)] + rng.random((2000, n_columns)) * spreads
    targets, points = np.split(values / 2, [N_TARGETS])
    weights = rng.random(n_columns) ** skew
    index = LeafIndex(points, np.ones(len(points), dtype=int), np.arange(len(points)), weights, np.empty(0))

    for target, found in zip(targets, index.nearest(targets, weights, psi), strict=True):
        distances = (points - target) ** 2 @ weights / weights.max()
        np.testing.assert_allclose(distances[found], np.sort(distances)[:psi], rtol=1e-8, atol=1e-22)


@pytest.mark.parametrize("count", [10, 150, 4000])
def test_a_list_of_any_length_holds_the_nearest_controls_within_the_caliper(count):
    targets, points = np.split(np.random.default_rng(0).integers(0, 9, (3000, 4)) / 8, [N_TARGETS])
    weights = np.array([1, 0.5, 0.1])
    index = LeafIndex(points, np.ones(len(points), dtype=int), np.arange(len(points)), weights, np.array([0.3]))
    found = NeighbourSearch(index, targets, weights).find(np.arange(N_TARGETS), count)

    for target, controls, distances in zip(targets, found.controls, found.distances, strict=True):
        gaps = points - target
        expected = np.sqrt(gaps[np.abs(gaps[:, 3]) <= 0.3, :3] ** 2 @ weights)
        np.testing.assert_allclose(distances[controls >= 0], np.sort(expected)[:count])
