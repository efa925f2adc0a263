"""The regular and the partial completer, for wide tables.

An estimator built on a completer uses its public parameters and methods, and these names alone:

- `check_completer` and `new_completer` turn a `completer` parameter into a copy to fit, and
  `BuiltOnCompleter` lets `set_params` reach the default one;
- `fit_blocks` fits that copy on observed cells, wherever they are held;
- `predictor_of` gives the estimates of a fitted one, on plain arrays;
- `completed`, `all_estimates` and `draws` give whole rows from those;
- `EXACT` says which of them follow from an exact relation;
- `hidden_cells` says which to score on;
- `fit_of` and `replace_fit` read and revise what it has learned.
"""

# ruff: noqa: F401
from .as_parameter import BuiltOnCompleter, check_completer, new_completer
from .base import BaseCompleter
from .fitting import fit_blocks, fit_of, predictor_of, replace_fit
from .partial import PartialMatrixCompleter
from .predictor import Predictor
from .refined import EXACT
from .regular import RegularMatrixCompleter
from .results import all_estimates, completed, draws, hidden_cells
from .search import smallest_rank
