"""Symmetric matrices stored as their lower triangle, row by row."""

from functools import cache

import numpy as np

from .units import TINY

# A correlation matrix's eigenvalues under this are rounding.
ROUNDING_FLOOR = 1e-12


def packed_size(size: int) -> int:
    return size * (size + 1) // 2


@cache
def triangle(size: int) -> tuple[np.ndarray, ...]:
    """The row and the column of each packed entry."""
    return np.tril_indices(size)


@cache
def places(size: int) -> np.ndarray:
    """Where each entry of the square matrix is packed."""
    rows, columns = triangle(size)
    result = np.empty((size, size), np.intp)
    result[rows, columns] = result[columns, rows] = np.arange(len(rows))
    return result


def pack(matrices: np.ndarray) -> np.ndarray:
    rows, columns = triangle(matrices.shape[-1])
    return matrices[..., rows, columns]


def unpack(packed: np.ndarray, size: int) -> np.ndarray:
    return packed.take(places(size), axis=-1)


@cache
def multiplicities(size: int) -> np.ndarray:
    """How often each packed entry stands in the square matrix."""
    return pack(2 - np.eye(size))


def pack_for_trace(matrices: np.ndarray) -> np.ndarray:
    """Packed so that ``pack(B) @ result`` is the trace of the product with B."""
    return pack(matrices) * multiplicities(matrices.shape[-1])


def transform_packed(packed: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """``matrix @ C @ matrix.T`` for every packed C."""
    right = matrix.T.astype(packed.dtype)
    return np.ascontiguousarray(pack((unpack(packed, len(right)) @ right).swapaxes(1, 2) @ right))


def matrix_root(square: np.ndarray) -> np.ndarray:
    """An invertible R with ``R @ R.T = square``, accurate however its diagonal is graded."""
    sizes = np.sqrt(np.maximum(np.diag(square), TINY))
    values, vectors = np.linalg.eigh(square / np.outer(sizes, sizes))
    return sizes[:, None] * (vectors * np.sqrt(np.maximum(values, ROUNDING_FLOOR))) @ vectors.T
