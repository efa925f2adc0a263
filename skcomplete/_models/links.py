"""Which columns of a table have to do with each other.

A model of all columns pays for each unrelated one. Missing a link costs more than a false one, so
any of four tests makes a link, and so does too little data to tell.
"""

import numpy as np
import pandas as pd
from scipy import special
from scipy.sparse.csgraph import connected_components

# Each test gives a column this many false links.
FALSE_LINKS = 0.03
# A column is not judged if its usual overlap with the others could not show this correlation.
MAX_UNSEEN = 0.5
N_BINS = 6


def linked_sets(matrix: np.ndarray, owners: np.ndarray) -> list[np.ndarray]:
    """Split the columns. Those of one owner stay together, and a set of one owner is left out."""
    width, seen = matrix.shape[1], np.isfinite(matrix).astype(float)
    overlaps, level = seen.T @ seen, FALSE_LINKS / width
    shares = pd.DataFrame(matrix).rank(pct=True).to_numpy()
    ranks = _standardised(shares)
    links = _chance(_correlations(ranks, seen, ranks, seen), overlaps) < level
    links |= _chance_of_curves(shares, ranks, seen) < level
    if len(matrix) > 2 * width:  # The terms of a total show only beside each other.
        links |= _chance(_partial_correlations(matrix), len(matrix) - width + 2) < level

    labels = connected_components(links | (owners[:, None] == owners), directed=False)[1]

    # Many columns may share a level, as ratings do, which no pair of them is long enough to show.
    apart = labels[:, None] != labels
    rest = ranks @ apart / np.sqrt(np.maximum(seen @ apart, 1))
    with_rest = np.diag(_correlations(ranks, seen, rest, np.ones_like(seen)))
    joins = _chance(with_rest, seen.sum(axis=0)) < level
    joins |= _chance(MAX_UNSEEN, np.median(overlaps, axis=0)) > level
    labels[np.isin(labels, labels[joins])] = np.bincount(labels).argmax()
    sets = (np.flatnonzero(labels == label) for label in np.unique(labels))
    return sorted((own for own in sets if np.ptp(owners[own])), key=len, reverse=True)


def centres_and_scales(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Means and standard deviations, without squaring a very large or very small value."""
    frame = pd.DataFrame(matrix, copy=False)
    lows, spans = frame.min(), frame.max() - frame.min()
    places = (frame - lows) / spans
    centres = (lows + spans * places.mean().fillna(0)).fillna(0)
    return centres.to_numpy(), (spans * places.std(ddof=0)).fillna(1).to_numpy()


def _standardised(values: np.ndarray) -> np.ndarray:
    """With 0 for a gap, and throughout a constant column."""
    centres, scales = centres_and_scales(values)
    return np.nan_to_num((values - centres) / scales)


def _correlations(
    a: np.ndarray, a_seen: np.ndarray, b: np.ndarray, b_seen: np.ndarray
) -> np.ndarray:
    """Of each column of ``a`` with each of ``b``, over the rows that have both."""
    counts = np.maximum(a_seen.T @ b_seen, 1)
    a_sums, b_sums = a.T @ b_seen, a_seen.T @ b
    squares = ((a**2).T @ b_seen - a_sums**2 / counts) * (a_seen.T @ b**2 - b_sums**2 / counts)
    return (a.T @ b - a_sums * b_sums / counts) / np.sqrt(np.maximum(squares, 1))


def _partial_correlations(matrix: np.ndarray) -> np.ndarray:
    values = _standardised(matrix)
    precision = np.linalg.inv(values.T @ values + np.eye(matrix.shape[1]))
    return precision / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))


def _chance(correlations: np.ndarray | float, counts: np.ndarray | int) -> np.ndarray:
    """Of a correlation this far from 0, by Student's t."""
    unexplained = np.clip(1 - np.square(correlations), 0, 1)
    dof = np.subtract(counts, 2)
    return np.where(dof > 0, special.betainc(np.maximum(dof, 1) / 2, 1 / 2, unexplained), 1)


def _chance_of_curves(shares: np.ndarray, ranks: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """That one column's mean rank differs so much between bins of another (Kruskal and Wallis)."""
    bins, n_bins, squares, counts, sums = np.ceil(shares * N_BINS), 0, 0.0, 0.0, 0.0
    for number in range(1, N_BINS + 1):
        inside = (bins == number).astype(float)
        own_counts, own_sums = inside.T @ seen, inside.T @ ranks
        squares += own_sums**2 / np.maximum(own_counts, 1)
        n_bins, counts, sums = n_bins + (own_counts > 0), counts + own_counts, sums + own_sums
    between = np.maximum(squares - np.square(sums) / np.maximum(counts, 1), 0)
    return special.chdtrc(np.maximum(n_bins - 1, 1), between)
