"""A fitted low-rank model: all that a stored one needs to fold in rows, estimate and draw."""

# ruff: noqa: F401
from .draws import draw
from .estimates import baseline, estimate, estimate_std
from .folding import Expected, fold_in, refit_columns
from .model import Columns, Model, Rows
from .packing import pack
from .weak_links import has_undetermined, uncertain, undetermined
