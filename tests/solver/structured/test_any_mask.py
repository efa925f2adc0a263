"""Whatever the mask, a fit ends with finite answers, and says so if it diverged."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from benchmarks.masks import band, blocks, rms, studies
from skcomplete import PartialMatrixCompleter, RegularMatrixCompleter
from skcomplete._solver.steps import fix
from skcomplete.datasets import make_low_rank_observations


def any_problem(seed):
    rng = np.random.default_rng(seed)
    shape, rank = rng.integers(4, 130, 2), int(rng.integers(1, 7))
    truth = rng.normal(size=(shape[0], rank)) @ rng.normal(size=(rank, shape[1])) / rank**0.5
    masks = [
        band(rng.uniform(0.03, 0.3)),
        studies(rng.integers(2, 7), rng.integers(9)),
        blocks(rng.uniform(0.2, 1), rng.integers(2), rng.integers(60)),
        lambda i, j, _: i / shape[0] + j / shape[1] < rng.uniform(0.4, 1.3),
        lambda i, j, _: (i <= rng.integers(9)) | (j <= rng.integers(9)),
        lambda *_: truth > np.quantile(truth, rng.uniform(0.3, 0.9)),
    ]
    seen = masks[seed % len(masks)](*np.indices(shape), rng)
    seen &= rng.random(shape) < rng.choice([1, 0.7, 0.4])
    seen[0, 0] = True
    values = truth + rng.choice([0, 0.001, 0.3]) * rng.normal(size=shape)
    settings = {"rank": (rank, "auto")[rng.integers(2)], "center": bool(rng.integers(2))}
    return np.where(seen, values, np.nan), settings


@pytest.mark.parametrize(
    "first", [0, *(pytest.param(first, marks=pytest.mark.slow) for first in range(6, 600, 6))]
)
def test_no_mask_breaks_a_fit(first):
    for seed in range(first, first + 6):
        X, settings = any_problem(seed)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = PartialMatrixCompleter(random_state=seed, **settings).fit(X)
            estimate, std = model.predict(X, return_std=True)
            assert np.isfinite([estimate, std, model.sample(X, 1)[0]]).all(), seed
        kinds = {warning.category for warning in caught}
        assert RuntimeWarning not in kinds, seed
        if ConvergenceWarning not in kinds:
            seen = ~np.isnan(X)
            assert rms((estimate - X)[seen]) <= 1.5 * rms(X[seen]), seed


@pytest.mark.parametrize("n_sound", [0, 3])
def test_a_fit_that_diverges_keeps_its_best_sweep_and_warns(n_sound, monkeypatch):
    data, complete, calls = make_low_rank_observations(noise=0.1, random_state=0), fix.complete, []

    def overflowing(*args):
        calls.append(sweep := complete(*args))
        return sweep if len(calls) <= n_sound else replace(sweep, noise=np.nan)

    monkeypatch.setattr(fix, "complete", overflowing)
    with pytest.warns(ConvergenceWarning, match="diverged"):
        model = RegularMatrixCompleter(random_state=0).fit(data.X)
    assert model.history_[-1]["stop"] == "diverged"
    assert rms(model.predict(data.X) - data.truth) < (0.5 if n_sound else 1.1)


@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_sweep_in_which_no_row_is_finite_counts_as_diverged(monkeypatch):
    data, complete = make_low_rank_observations(noise=0.1, random_state=0), fix.complete

    def overflowed(fit, _):
        return complete(
            replace(fit, columns=replace(fit.columns, means=np.nan * fit.columns.means))
        )

    monkeypatch.setattr(fix, "complete", overflowed)
    with pytest.warns(ConvergenceWarning, match="diverged"):
        model = RegularMatrixCompleter(random_state=0).fit(data.X)
    assert np.isfinite(model.predict(data.X)).all()
