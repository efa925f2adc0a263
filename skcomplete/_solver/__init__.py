"""Descent and Fix on plain arrays. Start reading at ``loop.py``."""

from .._kernels.cells import Cells
from .._kernels.threads import use_threads
from .blocks import Blocks, LocalBlocks, add_sums
from .draws import draw
from .estimates import baseline, baseline_std, estimate, estimate_std
from .folding import fold_in, refit_columns
from .loop import Solution, solve
from .model import Columns, Model, Rows
from .settings import Settings, working_bytes

__all__ = [
    "Blocks",
    "Cells",
    "Columns",
    "LocalBlocks",
    "Model",
    "Rows",
    "Settings",
    "Solution",
    "add_sums",
    "baseline",
    "baseline_std",
    "draw",
    "estimate",
    "estimate_std",
    "fold_in",
    "refit_columns",
    "solve",
    "use_threads",
    "working_bytes",
]
