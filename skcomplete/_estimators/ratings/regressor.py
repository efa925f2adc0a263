"""A regressor on long tables of (user, item) and rating, over either completer."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..._inputs import long
from ..._inputs.layout import Columns, Layout, choose_layout, with_features
from ..._inputs.lazy import is_dask
from ..._inputs.warn import warn
from ..common.parameters import check_parameter
from ..common.storage import public
from ..completers import BaseCompleter, predictor_of
from .base import BaseRatingEstimator
from .predicting import PairPredictor
from .rankers import ByRating
from .requests import as_frame, read_asked, read_excluded


@public
class RatingRegressor(RegressorMixin, BaseRatingEstimator):
    """Predict ratings from a long table with one row per rating.

    X holds a user and an item column, with ids of any type, and y the ratings.

    Parameters
    ----------
    completer : RegularMatrixCompleter or PartialMatrixCompleter, optional
        The model of the users-by-items matrix. The default is
        ``RegularMatrixCompleter(random_state=0)``; ``completer__rank`` and the like can be set
        on it too.
    user_column, item_column : int or str, default=0 and 1
        The position or the name of each column. Other columns are ignored.
    duplicates : {"mean", "last", "error"}, default="mean"
        What a pair that occurs more than once in a call counts as. With weights, the mean is a
        weighted one, and has the largest of them.
    unknown : {"baseline", "nan", "error"}, default="baseline"
        What an id without ratings gets. The baseline is the mean plus what is known of the other
        id, with a wider standard deviation. With features, it is what those in the row predict.
    user_features, item_features : list of int or str, optional
        Columns of X that describe the user or the item: numbers, booleans, categories or text
        with few levels, with gaps allowed. Within a call, the rows of one id must agree on them.

    Attributes
    ----------
    completer_ : RegularMatrixCompleter or PartialMatrixCompleter
        The fitted copy. Its rows are the users and its columns the items, sorted by id; those
        that `partial_fit` adds come after them.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of str
        Their names, if all of them are strings.

    See Also
    --------
    Recommender : Better lists, which also weigh what a user is likely to choose.
    RegularMatrixCompleter : The same model for a table of users by items.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcomplete import RatingRegressor
    >>> X = pd.DataFrame({"user": ["ann", "ann", "bo", "bo", "bo"], "film": [7, 8, 7, 8, 9]})
    >>> model = RatingRegressor().fit(X, [5, 3, 4, 2, 4])
    >>> model.predict(X).shape
    (5,)
    >>> model.recommend(["ann", "bo"])[["user", "item", "rank"]]
      user  item  rank
    0  ann     9     1
    """

    def __init__(
        self,
        completer: BaseCompleter | None = None,
        *,
        user_column: int | str = 0,
        item_column: int | str = 1,
        duplicates: str = "mean",
        unknown: str = "baseline",
        user_features: Any = None,
        item_features: Any = None,
    ) -> None:
        self.completer = completer
        self.user_column = user_column
        self.item_column = item_column
        self.duplicates = duplicates
        self.unknown = unknown
        self.user_features = user_features
        self.item_features = item_features

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Learn from the ratings.

        Parameters
        ----------
        X : DataFrame, array-like or Dask DataFrame of shape (n_ratings, n_features)
            Who rated what.
        y : array-like or Dask Series of shape (n_ratings,)
            The ratings. NaN is no observation.
        sample_weight : array-like or Dask Series of shape (n_ratings,), optional
            How precise each rating is beside the others: one of weight 2 has half the noise
            variance of one of weight 1. A weight of 0 drops the row.

        Returns
        -------
        self
            The fitted estimator. If the fit fails, an earlier model stays as it was.
        """
        return self._fit(X, _target(y, sample_weight), self.duplicates, repeats=False)

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Take in new ratings, users and items, refitting only those that they touch.

        The rank and the noise level stay as they are until as many ratings have come in as the
        last full fit saw. That call refits everything with the parameters as they then are, so a
        stream may start from nothing.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_ratings, n_features)
            Who rated what. A new rating of a known pair replaces the old one.
        y : array-like of shape (n_ratings,)
            The ratings. NaN is no observation.
        sample_weight : array-like of shape (n_ratings,), optional
            As in `fit`, and on the same scale as in earlier calls. The default is 1.

        Returns
        -------
        self
            The updated estimator. If the call fails, the model stays as it was.
        """
        return self._partial_fit(X, _target(y, sample_weight), self.duplicates, repeats=False)

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predict the rating of each (user, item) pair.

        Parameters
        ----------
        X : DataFrame, array-like or Dask DataFrame of shape (n_pairs, n_features)
            If the two columns had names in `fit`, a DataFrame needs only those two and any
            features.
        return_std : bool, default=False
            Also return the standard deviation of a new rating of each pair.

        Returns
        -------
        rating : ndarray of shape (n_pairs,), or a lazy Dask Series
            The predictions.
        std : ndarray of shape (n_pairs,), or a lazy Dask Series
            Only with `return_std`.
        """
        table, positions, predictor = self._prepare(X)
        if is_dask(table):
            from ..._dask.ratings import map_pairs

            results = map_pairs(predictor.for_workers().predict, table, positions, return_std)
        else:
            results = list(predictor.predict(table, positions, return_std))
        return tuple(results) if return_std else results[0]

    def recommend(self, users: Any, n: int = 10, *, exclude: Any = None) -> pd.DataFrame:
        """List the unrated items that each user would rate highest.

        That says how much they would like an item if they chose it, not whether they would choose
        it. `Recommender` weighs both, and its lists find far more of what people go on to pick.

        Parameters
        ----------
        users : id or array-like of ids
            An unknown user gets the generally best items, or no list with ``unknown="nan"``.
        n : int, default=10
            The length of each list; it is shorter when fewer items are left.
        exclude : DataFrame, array-like or Dask DataFrame, optional
            More pairs to leave out, laid out like X, or a plain list of items for all users. A
            model fitted on Dask keeps no ratings, so give it the training table here.

        Returns
        -------
        DataFrame with columns user, item, score and rank
            In the order of `users`, best first from rank 1. The score is the prediction before
            it is clipped to the rating scale.
        """
        check_is_fitted(self)
        self._check_parameters()
        check_parameter("n", n)
        catalogue, predictor = self._catalogue, predictor_of(self.completer_)
        if np.ptp(catalogue.extremes) == 0:
            warn(
                "Every rating is the same, so all items tie and these lists mean nothing. For "
                "clicks or purchases, use Recommender."
            )
        if catalogue.ratings is None and exclude is None:
            warn(
                "A model fitted on Dask keeps no ratings, so these lists may hold items that are "
                "already rated. Pass the training table as exclude= to leave them out."
            )
        asked = read_asked(users, "users", catalogue.users, self._layout, self.unknown)
        excluded = read_excluded(exclude, asked, catalogue, self._layout, type(self).__name__)
        ranker = ByRating(catalogue, predictor.n_threads, predictor)
        lists = ranker.lists(asked.positions, int(n), excluded)
        return as_frame(lists, asked, catalogue.items, ("user", "item"))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the R-squared of the predictions, over the rows that have a rating.

        Where `predict` would give NaN the baseline is scored, so declining cannot win a search.

        Parameters
        ----------
        X : DataFrame, array-like or Dask DataFrame of shape (n_ratings, n_features)
            Who rated what.
        y : array-like or Dask Series of shape (n_ratings,)
            The ratings. NaN is no observation.
        sample_weight : array-like or Dask Series of shape (n_ratings,), optional
            The weight of each rating. A weight of 0 drops the row.

        Returns
        -------
        float
            The coefficient of determination.
        """
        table, positions, predictor = self._prepare(X)
        (y, sample_weight), predictor = _target(y, sample_weight), predictor.without_nan()
        if any(map(is_dask, (table, y, sample_weight))):
            from ..._dask.ratings import gather_predictions

            predict, columns = predictor.for_workers().predict, [y, sample_weight]
            predicted, y, sample_weight = gather_predictions(predict, table, positions, columns)
        else:
            (predicted,) = predictor.predict(table, positions, std=False)
        ratings = long.read_target(y, len(predicted))
        weights = long.read_weights(1 if sample_weight is None else sample_weight, len(ratings))
        rated = ~np.isnan(ratings) & (weights > 0)
        if not rated.any():
            raise ValueError("There is no rating to score on: each is NaN, or has zero weight.")
        return float(r2_score(ratings[rated], predicted[rated], sample_weight=weights[rated]))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True
        return tags

    def _choose_layout(self, table: Any) -> Layout:
        layout = choose_layout(table, self.user_column, self.item_column)
        return with_features(layout, self.user_features, self.item_features)

    def _prepare(self, X: Any) -> tuple[Any, Columns, PairPredictor]:
        """Return X as a table, the columns to read, and what predicts from them."""
        check_is_fitted(self)
        self._check_parameters()
        table, own = long.as_table(X), self._catalogue
        users, items = self._layout.locate_sides(table, type(self).__name__)
        known = predictor_of(self.completer_), own.users, own.items, own.rows, own.features
        return table, users + items, PairPredictor(*known, self.unknown)


def _target(y: Any, sample_weight: Any) -> long.Target:
    if y is None:
        raise ValueError("RatingRegressor requires y to be passed, but the target y is None.")
    return long.Target(y, sample_weight)
