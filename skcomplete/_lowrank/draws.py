"""Draw whole rows from the model's posterior, for multiple imputation."""

from dataclasses import replace

import numpy as np

from .._kernels.cells import Cells
from .estimates import baseline, baseline_std, low_rank
from .folding import fold_in
from .model import Model
from .packing import unpack
from .units import TINY
from .weak_links import has_undetermined, joint_draw, undetermined


def draw(model: Model, cells: Cells, seed: int, row_seed: int) -> np.ndarray:
    """Draw the columns by ``seed``, then each row given them, then the noise."""
    columns, for_columns = model.columns, np.random.default_rng(seed)
    means = _gaussian(columns.means, columns.covariances, model.center, for_columns)
    drawn = replace(model, columns=replace(columns, means=means), point_estimates=True)
    rows, _ = fold_in(drawn, cells, uncertainty=True)
    rng = np.random.default_rng(row_seed)
    together = joint_draw(drawn, rows, for_columns)
    rows.means = _gaussian(rows.means, rows.covariances, model.center, rng)
    normal = rng.standard_normal((cells.n_rows, cells.n_columns))
    sizes = np.sqrt(model.noise / np.outer(rows.weights, columns.weights))
    values = low_rank(drawn, rows) + (together + sizes * normal) * columns.scales
    if has_undetermined(model):
        rows, _ = fold_in(model, cells, uncertainty=True)
        plain = baseline(model, rows) + baseline_std(model, rows) * normal
        np.copyto(values, plain, where=undetermined(model, rows))
    return values


def _gaussian(
    means: np.ndarray, covariances: np.ndarray, center: bool, rng: np.random.Generator
) -> np.ndarray:
    squares, axis = unpack(covariances.astype(np.float64), means.shape[1]), range(means.shape[1])
    # Stored in float32, a covariance may be a rounding error short of positive.
    rounding = float(np.finfo(np.float32).eps) * len(axis)
    squares[:, axis, axis] = squares[:, axis, axis] * (1 + rounding) + TINY**2
    try:
        roots = np.linalg.cholesky(squares)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(squares)
        roots = vectors * np.sqrt(np.maximum(values, 0))[:, None]
    drawn = means + np.einsum("ijk,ik->ij", roots, rng.standard_normal(means.shape))
    drawn[:, 0] *= center
    return drawn
