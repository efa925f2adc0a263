"""A fitted low-rank model: all that a stored one needs to fold in rows, estimate and draw."""

from .draws import draw
from .estimates import baseline, baseline_std, estimate, estimate_std
from .folding import Expected, fold_in, refit_columns
from .model import Columns, Model, Rows
from .packing import pack
from .weak_links import has_undetermined, uncertain, undetermined

__all__ = [
    "Columns",
    "Expected",
    "Model",
    "Rows",
    "baseline",
    "baseline_std",
    "draw",
    "estimate",
    "estimate_std",
    "fold_in",
    "has_undetermined",
    "pack",
    "refit_columns",
    "uncertain",
    "undetermined",
]
