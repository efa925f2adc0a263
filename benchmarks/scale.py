"""How time and memory grow: verification passes on exact data, many ratings, tall tables."""

from functools import partial
from pathlib import Path

import numpy as np
from numba import njit
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

from skcomplete import RegularMatrixCompleter
from skcomplete._kernels.cells import NO_WEIGHTS, Cells
from skcomplete._kernels.residuals import cell_residuals
from skcomplete._kernels.simd import padded
from skcomplete._lowrank.regression import Design
from skcomplete.datasets import make_low_rank_observations

from . import data
from .report import THREADS, in_new_process, peak_gigabytes, print_table, timed

RANKS, CONDITIONS = (10, 20, 40, 80), (1, 10)


@njit(fastmath=True)
def plain_pass(indptr, indices, values, left, right):
    """The squared residual of given factors on the observed cells."""
    total = 0.0
    for row in range(len(left)):
        for cell in range(indptr[row], indptr[row + 1]):
            residual, column = values[np.uint64(cell)], np.uint64(indices[np.uint64(cell)])
            for k in range(left.shape[1]):
                residual -= left[row, k] * right[column, k]
            total += residual * residual
    return total


def vector_pass(X, left, right):
    """The same by the solver's own kernel, with its tables laid out beforehand."""
    cells, zeros = Cells(X.indptr, X.indices, X.data, X.shape[1]), np.zeros((len(left), 1))
    columns = Design.of(np.hstack([zeros, right]), None, np.ones(len(right)), center=False)
    rows = padded(np.hstack([zeros, left, zeros, zeros]), np.float64)
    given = cells.for_kernels(NO_WEIGHTS), (columns.matrix, rows), columns.size
    return partial(cell_residuals, *given, (NO_WEIGHTS, np.empty(len(left))))


def _passes(n: int, rank: int, condition: float) -> list:
    options = {"rank": rank, "condition_number": condition, "sparse": True, "random_state": 0}
    problem = make_low_rank_observations(n, n, **options)
    X, left, right = problem.X, problem.row_factors, problem.components.T.copy()
    model = RegularMatrixCompleter(rank, tol=1e-9, n_threads=1, random_state=0)
    loops = [
        partial(plain_pass, X.indptr, X.indices, X.data, left, right),
        vector_pass(X, left, right),
    ]
    rounds = [
        [timed(model.fit, X)[0], *(timed(loop, repeats=3)[0] for loop in loops)] for _ in range(3)
    ]
    seconds, *passes = np.min(rounds, axis=0)
    at = tuple(np.random.default_rng(0).integers(n, size=(2, 1_000_000)))
    truth = np.einsum("ij,ij->i", left[at[0]], right[at[1]])
    error = np.linalg.norm(model.predict(X, cells=at) - truth) / np.linalg.norm(truth)
    counts = (round(seconds / one) for one in passes)
    return [n, rank, condition, f"{error:.0e}", model.n_iter_, f"{seconds:.2f}", *counts]


def verification_passes(plot: Path | None = None) -> None:
    cases = [(4000, rank, condition) for condition in CONDITIONS for rank in RANKS]
    rows = [_passes(*case) for case in [*cases, (100_000, 10, 1)]]
    header = ["n", "rank", "condition number", "error", "steps", "seconds"]
    print_table("Verification passes", [*header, "plain passes", "vectorised passes"], rows)
    if plot:
        _draw([row[-2] for row in rows[:-1]], plot)


def _draw(passes: list[int], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    for condition, counts in zip(CONDITIONS, np.reshape(passes, (-1, len(RANKS))), strict=True):
        axes.plot(RANKS, counts, marker="o", label=f"condition number {condition}")
    axes.set(xlabel="rank", ylabel="time to fit, in plain passes", xticks=RANKS, ylim=(0, None))
    axes.set_title("Exact recovery of 4,000 x 4,000")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)


def large() -> None:
    cases = [(10**7, (48_000, 18_000)), (10**8, (480_000, 18_000))]
    header = ["ratings", "shape", "rank found", "sweeps", "seconds", "peak GB, input included"]
    print_table("Many ratings", header, (in_new_process(_fit_large, *case) for case in cases))
    header = ["rows", "our error", "seconds", "IterativeImputer's error", "seconds"]
    print_table("Tall tables", header, map(_tall_table, (20_000, 200_000)))


def _fit_large(n_ratings: int, shape: tuple[int, int]) -> list[str]:
    model = RegularMatrixCompleter(n_threads=THREADS, random_state=0)
    model.fit(data.skewed_ratings(500_000, (5000, 1000), 20))  # loads the kernels
    X = data.skewed_ratings(n_ratings, shape, 20)
    seconds, _ = timed(model.fit, X)
    sizes = f"{X.nnz:,}", f"{shape[0]:,} x {shape[1]:,}"
    return [*sizes, model.rank_, model.n_iter_, f"{seconds:.1f}", f"{peak_gigabytes():.1f}"]


def _tall_table(n_rows: int) -> list[str]:
    rng = np.random.default_rng(0)
    table = rng.normal(rng.normal(size=(n_rows, 5)) @ rng.normal(size=(5, 30)), 0.5)
    gappy, cells = data.hide(table, 0.2, seed=1), [f"{n_rows:,}"]
    ours = RegularMatrixCompleter(n_threads=THREADS, random_state=0)
    for model, repeats in (ours, 3), (IterativeImputer(random_state=0), 1):
        seconds, filled = timed(model.fit_transform, gappy, repeats=repeats)
        cells += [f"{data.table_error(table, gappy, filled):.4f}", f"{seconds:.2f}"]
    return cells
