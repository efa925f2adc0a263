"""`history_` says what each step left, and why sweeping stopped."""

from itertools import pairwise

import pytest
from sklearn.exceptions import ConvergenceWarning

from skcomplete import RegularMatrixCompleter
from skcomplete.datasets import make_low_rank_observations


def history(noise=0.0, condition_number=1.0, **settings):
    X = make_low_rank_observations(
        200, 150, oversampling=10, noise=noise, condition_number=condition_number, random_state=0
    ).X
    return RegularMatrixCompleter(random_state=0, **settings).fit(X).history_


def test_a_descent_entry_has_the_residual_after_it():
    entries = history(condition_number=1e4)
    pairs = [(a, b) for a, b in pairwise(entries) if b["step"] == "descent"]
    assert pairs
    assert all(after["residual"] != before["residual"] for before, after in pairs)
    assert pairs[0][1]["residual"] < 0.9 * pairs[0][0]["residual"]


def test_each_fix_ends_with_its_reason():
    reasons = [entry["stop"] for entry in history(condition_number=1e4) if entry["stop"]]
    assert reasons[-1] == "exact"
    first = reasons.index("exact")  # the hidden cells may need sweeps of their own
    assert first and set(reasons[:first]) <= {"slow", "stationary"}  # Descent then goes on
    assert history(noise=0.1)[-1]["stop"] == "stationary"
    with pytest.warns(ConvergenceWarning):
        assert history(noise=0.1, max_iter=2)[-1]["stop"] == "max_iter"
