"""The two measures, against the paper's definitions worked out by brute force."""

from itertools import combinations

import numpy as np
import pytest

from skcomplete.diagnostics import incoherence, regularity


def exact_regularity(basis, size):
    """The least length that a unit vector with `size` nonzeros keeps outside the subspace."""
    outside = np.eye(len(basis)) - basis @ np.linalg.pinv(basis)
    supports = combinations(range(len(basis)), size)
    return min(np.linalg.svd(outside[:, support], compute_uv=False)[-1] for support in supports)


def test_incoherence_is_the_largest_leverage_over_the_mean():
    basis = np.random.default_rng(0).standard_t(3, size=(40, 3))
    leverages = np.diag(basis @ np.linalg.pinv(basis))
    assert incoherence(basis) == pytest.approx(leverages.max() * 40 / 3)


@pytest.mark.parametrize("measure", [incoherence, regularity])
def test_only_the_span_matters(measure):
    basis = np.random.default_rng(0).normal(size=(100, 3))
    other = np.column_stack([basis * [1e-20, 1, 1e20], basis.sum(axis=1), np.zeros(100)])
    assert measure(other) == pytest.approx(measure(basis))


@pytest.mark.parametrize("seed", range(5))
def test_regularity_errs_high_and_not_by_much(seed):
    basis = np.random.default_rng(seed).normal(size=(16, 3))
    exact = exact_regularity(basis, 3)
    assert exact - 1e-12 <= regularity(basis, alpha=3 / 16) <= 1.1 * exact


def test_a_direction_on_a_few_coordinates_is_found():
    basis = np.random.default_rng(0).normal(size=(1000, 5))
    assert regularity(basis) > 0.7
    basis[50:, 0] = 0
    assert regularity(basis @ np.random.default_rng(1).normal(size=(5, 5))) < 1e-8


def test_deleting_nothing_or_everything():
    assert regularity(np.eye(10, 2), alpha=0) == 1
    assert regularity(np.ones((10, 1)), alpha=1) == 0


@pytest.mark.parametrize(
    ("basis", "alpha", "message"),
    [
        (np.ones((2, 9)), 0.1, "Transpose"),
        (np.zeros((9, 2)), 0.1, "all zeros"),
        (np.full((9, 2), np.nan), 0.1, "NaN"),
        (np.ones((9, 2)), 5, "alpha must be"),
    ],
)
def test_bad_arguments_are_named(basis, alpha, message):
    with pytest.raises(ValueError, match=message):
        regularity(basis, alpha)
