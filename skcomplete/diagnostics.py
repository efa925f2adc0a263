"""The paper's two measures of how easily a subspace is recovered from a sample of its cells."""

from typing import Any

import numpy as np
from scipy import linalg
from sklearn.utils import check_array

__all__ = ["incoherence", "regularity"]

# A weak direction nearly always runs through one of the heaviest coordinates.
_HEAVY_STARTS = 20

# The search settles in a handful of rounds; this only ends cycles between tied coordinates.
_MAX_ROUNDS = 50


def incoherence(basis: Any) -> float:
    """Return the smallest `mu` for which the span of `basis` is mu-incoherent.

    That is the largest leverage of a coordinate as a multiple of the mean leverage: 1 when the
    subspace is spread evenly, and ``n / rank`` when it holds a coordinate axis.

    Parameters
    ----------
    basis : array-like of shape (n, rank)
        Vectors that span the subspace, such as ``model.row_factors_`` or
        ``model.components_.T``. They need not be orthonormal or independent.

    Returns
    -------
    float

    Examples
    --------
    >>> from skcomplete.diagnostics import incoherence
    >>> round(incoherence([[1], [1], [-1], [1]]), 6)
    1.0
    >>> round(incoherence([[1], [0], [0], [0]]), 6)
    4.0
    """
    leverages = np.square(_orthonormal(basis)).sum(axis=1)
    return float(leverages.max() / leverages.mean())


def regularity(basis: Any, alpha: float = 0.05) -> float:
    """Estimate the largest `beta` for which the span of `basis` is (alpha, beta)-regular.

    That is the least length a unit vector of the subspace keeps when any share `alpha` of its
    coordinates is deleted. Near 0, some direction lives on a few coordinates and is lost if they
    are set aside.

    The estimate errs high. It is the worst deletion that a local search finds, so a small value
    proves a weakness, and a large one does not rule one out. For one vector it is exact.

    Parameters
    ----------
    basis : array-like of shape (n, rank)
        Vectors that span the subspace. They need not be orthonormal or independent.
    alpha : float, default=0.05
        The share of coordinates that may be deleted, from 0 to 1.

    Returns
    -------
    float
        From 0 to 1.

    Examples
    --------
    >>> from skcomplete.diagnostics import regularity
    >>> round(regularity([[4], [3], [0], [0]], alpha=0.25), 6)
    0.6
    """
    if not 0 <= alpha <= 1:
        raise ValueError(f"alpha must be a number from 0 to 1; got {alpha!r}.")
    basis = _orthonormal(basis)
    n_deleted = int(round(alpha * len(basis), 9))  # 0.29 * 100 falls just short of 29.
    if n_deleted == 0:
        return 1.0
    heaviest = np.argsort(np.square(basis).sum(axis=1))[-_HEAVY_STARTS:]
    starts = np.vstack([basis[heaviest], np.eye(basis.shape[1])])
    worst = max((_search(basis, start, n_deleted) for start in starts), key=lambda found: found[0])
    kept = np.delete(basis, worst[1], axis=0)
    return float(linalg.svdvals(kept)[-1]) if len(kept) >= basis.shape[1] else 0.0


def _search(basis: np.ndarray, direction: np.ndarray, size: int) -> tuple[float, np.ndarray]:
    """Find coordinates that hold much of one direction's energy; return that share and them."""
    share, coordinates = 0.0, np.arange(size)
    for _ in range(_MAX_ROUNDS):
        largest = np.argpartition(np.abs(basis @ direction), -size)[-size:]
        shares, directions = np.linalg.eigh(basis[largest].T @ basis[largest])
        if shares[-1] <= share:
            break
        share, coordinates, direction = shares[-1], largest, directions[:, -1]
    return share, coordinates


def _orthonormal(basis: Any) -> np.ndarray:
    basis = check_array(basis, dtype=np.float64, input_name="basis")
    if basis.shape[0] < basis.shape[1]:
        raise ValueError(
            f"basis must have one vector in each column, but its shape is {basis.shape}. "
            "Transpose it, as in model.components_.T."
        )
    sizes = np.abs(basis).max(axis=0)
    if not sizes.any():
        raise ValueError("basis is all zeros, so it spans no subspace.")
    return linalg.orth(basis[:, sizes > 0] / sizes[sizes > 0])
