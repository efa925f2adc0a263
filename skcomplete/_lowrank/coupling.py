"""How rows respond when the columns move: the link that regressions line by line leave out."""

from typing import NamedTuple

import numpy as np

from .._kernels.cells import Cells
from .._kernels.coupling import respond
from .._kernels.simd import aligned, padded
from .._kernels.threads import run
from .packing import ROUNDING_FLOOR


class Side(NamedTuple):
    """Lines as the kernel reads them."""

    regressors: np.ndarray  # padded
    weights: np.ndarray


class Response(NamedTuple):
    """One line of each array for each move."""

    rows: np.ndarray
    pulls: np.ndarray  # on the columns


def inverse_roots(matrices: np.ndarray) -> np.ndarray:
    """The lower triangular R with ``R'R`` the inverse of each matrix."""
    raised = matrices * (1 + ROUNDING_FLOOR * np.eye(matrices.shape[-1]))
    return np.linalg.inv(np.linalg.cholesky(raised))


def response(
    cells: Cells,
    weights: np.ndarray,
    rows: Side,
    roots: np.ndarray,
    columns: Side,
    moves: np.ndarray,
    shocks: np.ndarray | None = None,
    pull: bool = True,
) -> Response:
    """Apply the kernel `respond` to each of the ``moves``, which are padded like the ``roots``."""
    n_moves, n_columns, width = moves.shape
    responses = aligned(n_moves * cells.n_rows, width, np.float64, zero=False)
    pulls = aligned(n_moves * n_columns * pull, width, np.float64)
    responses = responses.reshape(n_moves, cells.n_rows, width)
    pulls = pulls.reshape(n_moves, n_columns * pull, width)
    matrix = cells.indptr, cells.indices, np.empty(0) if shocks is None else shocks, weights

    def one(at: int) -> None:
        out = np.empty(width), responses[at], pulls[at]
        respond(matrix, (*columns, moves[at]), (*rows, roots), out)

    run(one, range(n_moves))
    return Response(responses, pulls)


def pad(arrays: np.ndarray) -> np.ndarray:
    """Fill the last axis up to whole vectors."""
    table = padded(arrays.reshape(-1, arrays.shape[-1]), np.float64)
    return table.reshape(*arrays.shape[:-1], table.shape[1])
