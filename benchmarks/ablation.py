"""Each step switched off, by patching the solver, on a case where it should matter."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

from skcomplete import RegularMatrixCompleter
from skcomplete._lowrank import weak_links
from skcomplete._solver.steps import descent, fix, weigh
from skcomplete._solver.steps import filter as filter_step
from skcomplete._solver.structured.newton import Newton
from skcomplete._solver.structured.piece import Piece
from skcomplete.datasets import make_low_rank_observations

from . import data, masks, peers
from .report import print_table
from .structured import score

N_INSTANCES, N_STRUCTURED = 20, 10
CHAIN, THIN = masks.DETERMINED["chain"], masks.band(0.035)


def without(step: str) -> AbstractContextManager:
    patches = {
        "Filter": [patch.object(filter_step, "excess_logs", lambda logs, *_: 0 * logs)],
        "rank growth": [  # all directions at once, and none pruned to be found again
            patch.object(descent, "MARGIN", 0),
            patch.object(fix, "prune", lambda _, fit: (fit, True)),
        ],
        "Sparsify": [patch.object(weigh, "GROSS", 1e99)],
        "Test": [patch.object(filter_step, "test", lambda side, *_: np.zeros(len(side.counts)))],
        "Representative": [
            patch.object(filter_step, "representative", lambda *_: np.inf),
            patch.object(Piece, "representative", lambda _, fit, *__: np.ones(len(fit), bool)),
        ],
        "growth from a core": [patch("skcomplete._solver.weak_links.grown_start", lambda *_: None)],
        "Gauss-Newton": [patch.object(Newton, "next_start", lambda _, fit: (fit, 0.0))],
        "joint draws": [patch.object(weak_links, "products", lambda *_: 0.0)],
        "Aggregate": [patch("skcomplete._solver.solution.aggregate", lambda *_: 0)],
    }
    stack = ExitStack()
    for change in patches[step]:
        stack.enter_context(change)
    return stack


# The step, the case in words, its instances, and the completer's settings.
CASES = [
    (
        "Filter",
        "4% of lines garbage, oversampling 2",
        {"corruption": "garbage", "corruption_share": 0.04, "oversampling": 2},
        {},
    ),
    (
        "rank growth",
        "condition number 1e6, oversampling 2",
        {"condition_number": 1e6, "oversampling": 2},
        {"rank": 5},
    ),
    (
        "Sparsify",
        "150 spikes, oversampling 6",
        {"corruption": "spikes", "oversampling": 6},
        {"max_iter": 40},
    ),
    (
        "Test",
        "1% of lines garbage of the data's size, condition number 100",
        {"corruption": "quiet_garbage", "condition_number": 100, "oversampling": 4},
        {},
    ),
    (
        "Representative",
        "1% of lines 100 times larger, oversampling 3",
        {"corruption": "scaled", "oversampling": 3},
        {},
    ),
]

# The step, the case in words, and what makes an instance from a seed. All are 300 x 300.
STRUCTURED_CASES = [
    ("growth from a core", "chain, noise 0.03", partial(masks.problem, CHAIN, noise=0.03), {}),
    ("Gauss-Newton", "thin band, noise 0.1", partial(masks.problem, THIN, noise=0.1), {}),
    ("joint draws", "thin band, noise 0.1", partial(masks.problem, THIN, noise=0.1), {}),
    (
        "Representative",
        "band, noise 0.03, 4% of lines garbage",
        partial(masks.problem, masks.band(0.05), noise=0.03, garbage=0.04),
        {},
    ),
    (
        "Aggregate",
        "thin band, noise 0.1, 3 trials",
        partial(masks.problem, THIN, noise=0.1),
        {"n_trials": 3},
    ),
]


def structured_ablation() -> None:
    def outcome(make: Callable, settings: dict, switch: AbstractContextManager) -> str:
        with switch:
            scores = np.array([score(make(seed), seed, **settings) for seed in range(N_STRUCTURED)])
        errors, covered = scores[:, 0], scores[:, 1]
        return f"{np.median(errors):.2f}, at worst {errors.max():.2f}; cover {covered.mean():.0%}"

    print_table(
        f"Ablation on structured gaps: error in the gaps, of {N_STRUCTURED} instances",
        ["step", "case", "with", "without"],
        (
            [step, words, outcome(*case, nullcontext()), outcome(*case, without(step))]
            for step, words, *case in STRUCTURED_CASES
        ),
    )


def ablation(folder: Path) -> None:
    def outcome(instance: dict, settings: dict, switch: AbstractContextManager) -> str:
        errors, sweeps = [], []
        with switch:
            for seed in range(N_INSTANCES):
                problem = make_low_rank_observations(600, 600, random_state=seed, **instance)
                model = RegularMatrixCompleter(random_state=seed, **settings).fit(problem.X)
                sound = np.ones(problem.X.shape, bool)
                if "garbage" in instance.get("corruption", ""):
                    sound = np.outer(~problem.corrupted_rows, ~problem.corrupted_columns)
                wrong = (model.predict(problem.X) - problem.truth)[sound]
                errors.append(np.linalg.norm(wrong) / np.linalg.norm(problem.truth[sound]))
                sweeps.append(model.n_iter_)
        return f"{np.sum(np.array(errors) < 1e-8)} exact, {np.median(sweeps):.0f} sweeps"

    def rows():
        for step, words, *case in CASES:
            yield [step, words, outcome(*case, nullcontext()), outcome(*case, without(step))]
        folds = data.rating_sets(folder)["MovieLens 100K"]
        errors = (
            np.mean([fold.rmse(peers.ours(fold, use_pattern=on)[1]) for fold in folds])
            for on in (True, False)
        )
        yield ["pattern prior", "MovieLens 100K", *(f"RMSE {error:.4f}" for error in errors)]

    print_table(
        f"Ablation, of {N_INSTANCES} instances", ["step", "case", "with", "without"], rows()
    )
