"""Low-rank matrix completion as scikit-learn estimators."""

from ._estimators.partial import PartialMatrixCompleter
from ._estimators.ratings import RatingRegressor
from ._estimators.regular import RegularMatrixCompleter

__all__ = ["PartialMatrixCompleter", "RatingRegressor", "RegularMatrixCompleter"]
__version__ = "0.1.0"
