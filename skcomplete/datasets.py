"""Seeded matrix completion problems whose answer is known."""

import numpy as np
from scipy.sparse import csr_array
from sklearn.utils import Bunch, check_random_state

__all__ = ["make_low_rank_observations"]

_NOISE_KINDS = ("spread", "rows", "rank_one")
_CORRUPTIONS = (None, "scaled", "garbage", "quiet_garbage", "spikes", "block")
_LARGE = 100.0  # size of scaled and garbage lines, relative to the data
_HUGE = 1e4  # size of spikes and of the block


def make_low_rank_observations(
    n_rows: int = 200,
    n_columns: int = 100,
    *,
    rank: int = 5,
    oversampling: float = 5.0,
    condition_number: float = 1.0,
    noise: float = 0.0,
    noise_kind: str = "spread",
    corruption: str | None = None,
    corruption_share: float = 0.01,
    n_spikes: int = 150,
    sparse: bool = False,
    random_state: int | np.random.RandomState | None = None,
) -> Bunch:
    """Observe random cells of a random low-rank matrix.

    Cells are chosen uniformly. A row or column left with fewer than ``rank`` cells,
    which no method could complete, is topped up to that many.

    Parameters
    ----------
    n_rows, n_columns : int, default=200 and 100
        The shape of the matrix.
    rank : int, default=5
        Its rank.
    oversampling : float, default=5.0
        Observed cells divided by ``rank * (n_rows + n_columns - rank)``, the degrees
        of freedom. If that asks for more cells than exist, all are observed.
    condition_number : float, default=1.0
        Largest over smallest singular value; the others are log-spaced between.
    noise : float, default=0.0
        Root mean square of the noise over all cells. That of the truth is 1.
    noise_kind : {"spread", "rows", "rank_one"}, default="spread"
        Independent in every cell, confined to ``corruption_share`` of the rows, or
        one random direction.
    corruption : {"scaled", "garbage", "quiet_garbage", "spikes", "block"}, optional
        ``"scaled"`` makes ``corruption_share`` of the rows and columns of the truth
        100 times larger. The others spoil observations only: ``"garbage"`` replaces
        those lines by random values of size 100 and ``"quiet_garbage"`` of size 1;
        ``"spikes"`` adds about 10,000 to ``n_spikes`` observed cells, and ``"block"``
        to the cells where those lines cross.
    corruption_share : float, default=0.01
        The share of rows and of columns affected; at least one of each.
    n_spikes : int, default=150
        The number of spikes.
    sparse : bool, default=False
        Return ``X`` as a CSR array and build nothing dense.
    random_state : int, RandomState instance or None, default=None
        The seed.

    Returns
    -------
    problem : Bunch
        ``X``: the observations, NaN or absent elsewhere. ``truth``: the whole matrix,
        or None if ``sparse``. ``row_factors`` and ``components``: its two factors.
        ``corrupted_rows`` and ``corrupted_columns``: boolean masks. ``noise_norm``:
        the Frobenius norm of the noise over all cells (for independent noise, the
        expected one).

    Examples
    --------
    >>> from skcomplete.datasets import make_low_rank_observations
    >>> problem = make_low_rank_observations(60, 40, rank=2, random_state=0)
    >>> problem.X.shape, problem.components.shape
    ((60, 40), (2, 40))
    """
    for holds, message in (
        (1 <= rank <= min(n_rows, n_columns), f"rank must be from 1 to the smaller side: {rank}"),
        (0 < oversampling < np.inf, f"oversampling must be positive: {oversampling}"),
        (1 <= condition_number < np.inf, f"condition_number must be >= 1: {condition_number}"),
        (0 <= noise < np.inf, f"noise must be >= 0: {noise}"),
        (noise_kind in _NOISE_KINDS, f"noise_kind must be in {_NOISE_KINDS}: {noise_kind!r}"),
        (corruption in _CORRUPTIONS, f"corruption must be in {_CORRUPTIONS}: {corruption!r}"),
        (0 < corruption_share <= 1, f"corruption_share must be in (0, 1]: {corruption_share}"),
        (n_spikes >= 0, f"n_spikes must be >= 0: {n_spikes}"),
    ):
        if not holds:
            raise ValueError(f"{message} was given.")
    rng = np.random.default_rng(check_random_state(random_state).randint(2**31 - 1))
    shape, area = (n_rows, n_columns), n_rows * n_columns
    spectrum = np.geomspace(1, 1 / condition_number, rank)
    left, right = (np.linalg.qr(rng.normal(size=(side, rank)))[0] for side in shape)
    left *= spectrum * np.sqrt(area) / np.linalg.norm(spectrum)
    bad_rows, bad_columns = (
        rng.permutation(side) < max(1, round(corruption_share * side)) for side in shape
    )
    if corruption == "scaled":
        left[bad_rows] *= _LARGE
        right[bad_columns] *= _LARGE

    n_cells = min(area, round(oversampling * rank * (n_rows + n_columns - rank)))
    rows, columns = _observed_cells(shape, n_cells, rank, rng)
    values = np.zeros(len(rows))
    for u, v in zip(left.T, right.T, strict=True):
        values += u[rows] * v[columns]

    if noise_kind == "rank_one":
        u, v = (rng.normal(size=side) for side in shape)
        values += noise * u[rows] * v[columns] / np.sqrt(np.mean(u**2) * np.mean(v**2))
    elif noise:
        sizes = bad_rows[rows] / np.sqrt(bad_rows.mean()) if noise_kind == "rows" else 1.0
        values += noise * sizes * rng.normal(size=len(values))

    if corruption in ("garbage", "quiet_garbage"):
        hit = np.flatnonzero(bad_rows[rows] | bad_columns[columns])
        values[hit] = rng.normal(scale=_LARGE if corruption == "garbage" else 1, size=len(hit))
    elif corruption is not None and corruption != "scaled":
        if corruption == "spikes":
            hit = rng.choice(len(values), min(n_spikes, len(values)), replace=False)
        else:
            hit = np.flatnonzero(bad_rows[rows] & bad_columns[columns])
        values[hit] += _HUGE * rng.choice([-1, 1], len(hit)) * rng.uniform(0.5, 1.5, len(hit))

    if sparse:
        X = csr_array((values, (rows, columns)), shape=shape)
    else:
        X = np.full(shape, np.nan)
        X[rows, columns] = values
    whole_lines = corruption not in (None, "spikes")
    return Bunch(
        X=X,
        truth=None if sparse else left @ right.T,
        row_factors=left,
        components=right.T,
        corrupted_rows=bad_rows & (whole_lines or (noise > 0 and noise_kind == "rows")),
        corrupted_columns=bad_columns & whole_lines,
        noise_norm=noise * np.sqrt(area),
    )


def _observed_cells(
    shape: tuple[int, int], n_cells: int, fewest: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns of uniformly chosen cells, with at least ``fewest`` in every line."""
    cells = np.divmod(np.sort(rng.choice(shape[0] * shape[1], n_cells, replace=False)), shape[1])
    for axis in (0, 1):
        own, other = cells[axis], cells[1 - axis]
        counts = np.bincount(own, minlength=shape[axis])
        for line in np.flatnonzero(counts < fewest):
            free = np.setdiff1d(np.arange(shape[1 - axis]), other[own == line])
            extra = rng.choice(free, fewest - counts[line], replace=False)
            own, other = np.append(own, np.full(len(extra), line)), np.append(other, extra)
        cells = (own, other) if axis == 0 else (other, own)
    return cells
