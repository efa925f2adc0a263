"""The last word on the lines: which are trusted, which are set aside, and which stand for all."""

from typing import NamedTuple

import numpy as np

from .._lowrank.model import Columns
from .._lowrank.packing import pack
from .fit import SET_ASIDE

# Garbage has overrun `alpha` if so many such lines are left over, each with so many cells beyond
# those it needs. A narrow table often has a few unrelated columns, and rows too short to judge.
OVERRUN_LINES, OVERRUN_DOF = 5, 10


class Verdict(NamedTuple):
    support: np.ndarray  # the lines that are not set aside
    overrun: float  # the share of garbage lines, if that is clearly beyond `alpha`; else 0


def judge(
    means: np.ndarray,
    moments: np.ndarray,
    misfits: np.ndarray,
    residual_dof: np.ndarray,
    limit: float,
    alpha: float,
) -> Verdict:
    """Set aside the worst of the lines over the limit, at most a share ``alpha`` of all.

    Such a line is garbage if it misses by far more than its own factors explain, and by half of
    what a typical line's do. ``moments`` are those of the other side, over the noise.
    """
    n_allowed, support = int(alpha * len(misfits)), misfits <= limit
    support[np.argsort(-misfits, kind="stable")[n_allowed:]] = True
    signals = np.einsum("ij,ij->i", means[:, 1:] @ moments[1:, 1:], means[:, 1:])
    limits = np.maximum(2 * signals, max(limit, np.median(signals) / 2))
    # A line that is merely large misses by little beside its own offset.
    levels = (means[:, 0] - np.median(means[:, 0])) ** 2 * moments[0, 0]
    garbage = (misfits > np.maximum(limits, levels / SET_ASIDE)) & (residual_dof >= OVERRUN_DOF)
    return Verdict(support, float(garbage.mean() * (garbage.sum() >= n_allowed + OVERRUN_LINES)))


def usual_lines(trusted: np.ndarray, seen: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """The lines that stand for their piece: the trusted ones, or all where it has none."""
    usual = trusted | (seen & (np.bincount(pieces, trusted) == 0)[pieces])
    return usual if usual[pieces == 0].any() else usual | (pieces == 0)


def usual_columns(columns: Columns) -> np.ndarray:
    return usual_lines(columns.trusted, columns.patterned, columns.pieces)


def average_line(means: np.ndarray, summed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of a random one of some lines, given their summed covariances."""
    apart = means - (mean := means.mean(axis=0, keepdims=True))
    return mean, ((pack(apart.T @ apart) + summed) / len(apart))[None]
