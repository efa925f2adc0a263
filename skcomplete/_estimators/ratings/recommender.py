"""Lists of items for users, from what they have chosen and how they rated it."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..._inputs import long
from ..._inputs.ids import UNKNOWN
from ..._inputs.layout import Layout, choose_layout, with_time
from ..._inputs.lazy import is_dask
from ..._inputs.warn import show
from ..common.parameters import check_parameter
from ..common.records import RatingsFit
from ..common.storage import public
from ..completers import BaseCompleter, predictor_of
from . import requests
from .base import BaseRatingEstimator
from .evaluation import Sought, beside_baselines, find_sought, quality
from .fitting import Matrix, read_matrix
from .rank_fitting import fit_ranking
from .rankers import ByChoice, ByLikeness

SCORED_PLACES = 10


@public
class Recommender(BaseRatingEstimator):
    """Rank items by what each user is likely to choose and, where there are ratings, to like.

    X has one row for each interaction, with a user and an item column and ids of any type.

    Parameters
    ----------
    completer : RegularMatrixCompleter or PartialMatrixCompleter, optional
        The model of the ratings. The default is ``RegularMatrixCompleter(random_state=0)``.
    user_column, item_column : int or str, default=0 and 1
        The position or the name of each column. Other columns are ignored.
    time_column : int or str, optional
        A column of dates or numbers. The lists then follow what is trending and what each user
        chose last. Rows with the same time keep their order.
    n_components : int or "auto", default="auto"
        The most factors in the model of what is chosen. "auto" is one for every 32 items, from
        128 to 1,024.
    feedback : {"auto", "ratings", "counts", "interactions"}, default="auto"
        What y means. "auto" guesses it from the values.
    repeats : bool, default=False
        Whether items that a user has chosen may be listed again, as in a grocery.
    random_state : int, RandomState or Generator, optional
        The seed. The default is the completer's.
    n_threads : int, optional
        The number of threads. The default is the completer's.
    verbose : int, default=0
        1 shows progress bars. At 0 the completer's setting holds.

    Attributes
    ----------
    feedback_ : {"ratings", "counts", "interactions"}
        How y was read. Only ratings change the lists.
    completer_ : RegularMatrixCompleter, PartialMatrixCompleter or None
        The fitted copy, or None without ratings.
    n_components_ : int
        The number of factors.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of str
        Their names, if all of them are strings.

    See Also
    --------
    RatingRegressor : Predicts the ratings themselves.

    Examples
    --------
    >>> from skcomplete import Recommender
    >>> baskets = [["tea", "scones", "jam"]] * 5 + [["beer", "crisps"]] * 9 + [["tea", "scones"]]
    >>> X = [(shopper, item) for shopper, basket in enumerate(baskets) for item in basket]
    >>> model = Recommender().fit(X)
    >>> model.recommend(14, n=1)[["user", "item", "rank"]]
       user item  rank
    0    14  jam     1
    >>> model.similar_items("beer", n=1)["similar"].tolist()
    ['crisps']
    """

    def __init__(
        self,
        completer: BaseCompleter | None = None,
        *,
        user_column: int | str = 0,
        item_column: int | str = 1,
        time_column: int | str | None = None,
        n_components: int | str = "auto",
        feedback: str = "auto",
        repeats: bool = False,
        random_state: Any = None,
        n_threads: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.completer = completer
        self.user_column = user_column
        self.item_column = item_column
        self.time_column = time_column
        self.n_components = n_components
        self.feedback = feedback
        self.repeats = repeats
        self.random_state = random_state
        self.n_threads = n_threads
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn what users choose, and from ratings what they like.

        Parameters
        ----------
        X : DataFrame, array-like or Dask DataFrame of shape (n_pairs, n_features)
            Who chose what, and when. A repeated pair has its mean rating.
        y : array-like or Dask Series of shape (n_pairs,), optional
            Ratings, or counts such as plays. A row whose value is NaN is left out.

        Returns
        -------
        self
            The fitted estimator. If the fit fails, an earlier model stays as it was.
        """
        return self._fit(X, long.Target(y), "mean", self.repeats)

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Take in new interactions, users and items. The lists follow at once.

        Counts and trends are kept current. The rest stays as it is until as many pairs have come
        in as the last full fit saw. That call refits all, so a stream may start from nothing.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_pairs, n_features)
            Who chose what.
        y : array-like of shape (n_pairs,), optional
            A new rating replaces the old one. Without y, known pairs keep theirs.

        Returns
        -------
        self
            The updated estimator. If the call fails, the model stays as it was.
        """
        return self._partial_fit(X, long.Target(y), "mean", self.repeats)

    def recommend(
        self,
        users: Any,
        n: int = 10,
        *,
        exclude: Any = None,
        items: Any = None,
        history: Any = None,
        at: Any = None,
    ) -> pd.DataFrame:
        """List the best items for each user. The model does not change, so threads may share it.

        Parameters
        ----------
        users : id or array-like of ids
            An unknown user gets what is popular and liked.
        n : int, default=10
            The length of each list; it is shorter when fewer items are left.
        exclude : DataFrame, array-like or Dask DataFrame, optional
            Pairs to leave out, laid out like X, or a plain list of items for all users. Without
            `repeats`, what a user has chosen by then is always left out.
        items : array-like of ids, optional
            Rank only these, such as what is in stock. Unknown ones are left out. A dict of
            booleans, or a Series whose index is named like the item column, is a mask.
        history : DataFrame or array-like, optional
            More events for this call alone, such as a visitor's basket, laid out like X. In a
            table of just the user and the item, they happen at the moment of the list.
        at : time or array-like of times, optional
            The moment that the lists are for: one, or one for each of `users`. Later events are
            hidden. The default is the end of the log, or of the user's `history`.
            A dict, or a Series whose index is named like the user column, is matched by user.

        Returns
        -------
        DataFrame with columns user, item, score and rank
            In the order of `users`, best first from rank 1. Scores order one user's items; they
            are neither ratings nor calibrated probabilities.
        """
        check_is_fitted(self)
        check_parameter("n", n)
        ranker, catalogue, layout = self._ranker(), self._catalogue, self._layout
        asked = requests.read_asked(users, "users", catalogue.users, layout)
        visits = requests.read_visits(asked, history, at, ranker.end, catalogue, layout)
        excluded = requests.read_excluded(exclude, asked, catalogue, layout, type(self).__name__)
        if items is not None:
            others = ~requests.item_mask(items, "items", catalogue.items, layout)
            others |= False if excluded.items is None else excluded.items
            excluded = excluded._replace(items=others)
        lists = ranker.lists(visits, int(n), excluded)
        return requests.as_frame(lists, asked, catalogue.items, ("user", "item"))

    def predict(self, X: Any) -> np.ndarray:
        """Return the score that each pair has in the lists.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_pairs, n_features)
            Each pair is scored for its time. A table of just the user and the item is scored for
            the end of the log. Every distinct user and time costs as much as a list.

        Returns
        -------
        ndarray of shape (n_pairs,)
            An item that is unknown at that time gets 0. These are not ratings: `RatingRegressor`
            predicts those.
        """
        check_is_fitted(self)
        if is_dask(X):
            raise TypeError("predict takes a table in memory: pass X.compute().")
        ranker, catalogue, table = self._ranker(), self._catalogue, long.as_table(X)
        columns = self._layout.locate_events(table, type(self).__name__, may_lack_times=True)
        events = long.read_ratings(table, columns)
        visits, rows = requests.visits_of(events, ranker.end, catalogue)
        items = catalogue.items.find(events.items.labels)[events.items.codes]
        scores, known = np.zeros(len(items), np.float32), items != UNKNOWN
        scores[known] = ranker.scores(visits, rows[known], items[known])
        return scores

    def similar_items(self, items: Any, n: int = 10) -> pd.DataFrame:
        """List for each item the others that the same kind of user chooses.

        Parameters
        ----------
        items : id or array-like of ids
            An unknown item is an error.
        n : int, default=10
            The length of each list.

        Returns
        -------
        DataFrame with columns item, similar, score and rank
            In the order of `items`, best first from rank 1. The score is a cosine, shrunk towards
            0 for items with few users.
        """
        check_is_fitted(self)
        check_parameter("n", n)
        asked = requests.read_asked(items, "items", known := self._catalogue.items, self._layout)
        if len(missing := asked.labels[np.unique(asked.codes[asked.positions == UNKNOWN])]):
            raise ValueError(
                f"{len(missing):,} unknown item id(s), such as {show(missing[0])}: no user has "
                "chosen them, so nothing says what they are like."
            )
        ranker = ByLikeness(self._catalogue, self._n_threads, self._ranking.snapshot().choices)
        lists = ranker.lists(asked.positions, int(n), requests.Excluded())
        return requests.as_frame(lists, asked, known, ("item", "similar"))

    def score(self, X: Any, y: Any = None) -> float:
        """Return NDCG@10 on held-out pairs, averaged over the users who have one to find.

        Parameters
        ----------
        X : DataFrame, array-like or Dask DataFrame of shape (n_pairs, n_features)
            Held-out pairs. Without `repeats`, those that the model has seen are not scored. With
            times, each user's list is made for their first time in X.
        y : array-like or Dask Series of shape (n_pairs,), optional
            With ratings, only pairs rated at least the mean of those in `fit` are to be found.

        Returns
        -------
        float
            From 0 to 1, for lists that start with every pair to find.
        """
        check_is_fitted(self)
        return quality(self._ranker(), self._sought(X, y), SCORED_PLACES).ndcg

    def evaluate(self, X: Any, y: Any = None, n: int = 10) -> pd.DataFrame:
        """Compare the lists with those of plain baselines, on held-out pairs.

        Parameters
        ----------
        X : DataFrame, array-like or Dask DataFrame of shape (n_pairs, n_features)
            As in `score`.
        y : array-like or Dask Series of shape (n_pairs,), optional
            As in `score`.
        n : int, default=10
            The length of each list.

        Returns
        -------
        DataFrame with columns ndcg, recall, hit_rate and coverage
            The rows are model, popularity and, with times, trending. That is what was chosen most
            lately, over whichever of three spans does best on X; with `repeats`, after the user's
            own favourites. recall is the mean share of a user's pairs that were found, hit_rate
            the share of users with one found, and coverage the share of items in any list.
        """
        check_is_fitted(self)
        check_parameter("n", n)
        return beside_baselines(self._ranker(), self._sought(X, y), int(n))

    @property
    def feedback_(self) -> str:
        """How the values of y were read: as "ratings", "counts" or plain "interactions"."""
        check_is_fitted(self)
        return self._ranking.snapshot().feedback

    @property
    def n_components_(self) -> int:
        """The number of factors in the model of what is chosen."""
        check_is_fitted(self)
        return len(self._ranking.snapshot().choices.eigenvalues)

    def _choose_layout(self, table: Any) -> Layout:
        return with_time(choose_layout(table, self.user_column, self.item_column), self.time_column)

    def _new_completer(self) -> BaseCompleter:
        own = {name: getattr(self, name) for name in ("random_state", "n_threads")}
        own["verbose"] = self.verbose or None
        given = {name: value for name, value in own.items() if value is not None}
        return super()._new_completer().set_params(**given)

    @property
    def _n_threads(self) -> int | None:
        completer = self.completer_ or self.completer
        check_parameter("n_threads", self.n_threads)
        return self.n_threads or (None if completer is None else completer.n_threads)

    def _ranker(self) -> ByChoice:
        predictor = self.completer_ and predictor_of(self.completer_).without_nan()
        return ByChoice(self._catalogue, self._n_threads, self._ranking.snapshot(), predictor)

    def _sought(self, X: Any, y: Any) -> Sought | None:
        ranker, table, target = self._ranker(), long.as_table(X), long.Target(y)
        columns = self._layout.locate_events(table, type(self).__name__)
        held_out = read_matrix(table, columns, target, "mean", ranker.n_threads, len(columns) > 2)
        return find_sought(ranker, held_out, guesses=self.feedback == "auto")

    def _learn(self, completer: BaseCompleter, matrix: Matrix, layout: Layout) -> RatingsFit:
        width = None if isinstance(self.n_components, str) else int(self.n_components)
        return fit_ranking(completer, matrix, layout, width, self.feedback, bool(self.repeats))
