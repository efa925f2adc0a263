"""EstimateOpNorm (Algorithm 11): a typical size of some values that a few spikes cannot move."""

import numpy as np

# Small enough that most subsamples hold no outlier even if a fifth of the cells are one.
SUBSAMPLE_SIZE = 3
MAX_SUBSAMPLES = 3000


def subsample(n_cells: int, n_in_all: int, seed: int) -> np.ndarray:
    """The positions of one block's share of the values that are needed, in random order."""
    wanted = -(-SUBSAMPLE_SIZE * MAX_SUBSAMPLES * n_cells // max(n_in_all, 1))
    rng = np.random.default_rng(seed)
    return rng.permutation(n_cells) if wanted >= n_cells else rng.integers(n_cells, size=wanted)


def estimate_norm(sample: np.ndarray) -> float:
    """The median root mean square of subsamples: the matrix's norm, per cell."""
    largest = float(np.abs(sample).max(initial=0))
    if largest == 0:
        return 0.0
    squares = (sample / largest) ** 2
    size = min(SUBSAMPLE_SIZE, len(sample))
    typical = np.median(squares[: len(sample) // size * size].reshape(-1, size).mean(axis=1))
    if typical == 0:  # most values are 0, so the others set the size
        typical = np.mean(squares > 0) * np.median(squares[squares > 0])
    return largest * float(np.sqrt(typical))
