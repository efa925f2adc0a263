"""Low-rank matrix completion as scikit-learn estimators."""

from ._estimators.completers import PartialMatrixCompleter, RegularMatrixCompleter, smallest_rank
from ._estimators.ratings.recommender import Recommender
from ._estimators.ratings.regressor import RatingRegressor
from ._estimators.series.imputer import SeriesImputer
from ._estimators.tables.imputer import TableImputer
from ._estimators.tables.pooling import pool

__all__ = [
    "PartialMatrixCompleter",
    "RatingRegressor",
    "Recommender",
    "RegularMatrixCompleter",
    "SeriesImputer",
    "TableImputer",
    "pool",
    "smallest_rank",
]
__version__ = "0.3.0"
