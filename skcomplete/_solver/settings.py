"""What a fit is asked to do, and the memory that takes."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

# Where rank="auto" stops growing: a sweep's cost rises with the square of the rank.
MAX_AUTO_RANK = 128


@dataclass(frozen=True)
class Settings:
    """The completers' parameters, validated, and what hidden cells choose. No rank is "auto"."""

    rank: int | None = None
    alpha: float = 0.05
    beta: float = 0.1
    mu: float = 30.0
    center: bool = True
    scale: bool | Literal["auto"] = "auto"
    use_pattern: bool = True
    value_range: tuple[float, float] | Literal["auto"] | None = "auto"
    partial: bool = False
    n_trials: int = 1
    tol: float = 1e-11
    max_iter: int = 500
    seed: int = 0
    keeps_covariances: bool = True  # the rows', which may take half as much memory as the cells
    plain_variance: float = 0.0  # a plain fit takes no line to be quieter, and weighs little down
    has_floor: bool = False  # whether the noise is held at the error on the hidden cells


def draw_seed(rng: np.random.Generator) -> int:
    """A seed to send to the blocks, each of which adds its first row."""
    return int(rng.integers(np.iinfo(np.int32).max))


def working_bytes(n_rows: int, n_columns: int, n_cells: int, rank: int) -> int:
    """About the most memory a fit needs beside its input, if it reaches this rank.

    The coefficients are the bytes of the arrays held at the peak, checked by the scale benchmark.
    """
    size = rank + 2
    packed = size * (size + 1) // 2
    per_row, per_column = 8 * packed + 32 * size + 400, 32 * packed + 32 * size + 800
    return 28 * n_cells + per_row * n_rows + per_column * n_columns
