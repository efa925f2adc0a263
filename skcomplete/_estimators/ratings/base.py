"""What the estimators of long tables share: a completer, ids, updates and storage."""

import copy
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..._inputs import leftovers, long
from ..._inputs.layout import Layout, choose_layout, warn_of_doubtful_position
from ..._inputs.lazy import is_dask
from ..common.records import RatingsFit
from ..common.storage import RATINGS, StoredEstimator
from ..completers import BaseCompleter, BuiltOnCompleter, new_completer
from .catalogue import Catalogue, Touched
from .fitting import Matrix, described_columns, fit_completer, read_matrix, with_features
from .lists_by_id import Asked, read_excluded
from .top_items import Excluded
from .updating import Updater


class BaseRatingEstimator(BuiltOnCompleter, StoredEstimator[RatingsFit]):
    """Fits a completer on the users-by-items matrix of a long table, and keeps it up to date."""

    _schema: ClassVar = RATINGS
    _fitted_attributes: ClassVar = frozenset(
        {"completer_", "n_features_in_", "_catalogue", "_layout", "_updater"}
    )

    user_column: int | str
    item_column: int | str

    completer_: BaseCompleter
    n_features_in_: int
    _catalogue: Catalogue
    _layout: Layout
    _updater: Updater | None

    @property
    def feature_names_in_(self) -> np.ndarray:
        """The column names seen in `fit`, if all of them are strings."""
        check_is_fitted(self)
        names = self._layout.names
        if not names or None in names:
            raise AttributeError("feature_names_in_ needs a fit on columns named by strings.")
        return np.array(names, dtype=object)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "completer_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = True
        tags.input_tags.string = True
        return tags

    def _check_parameters(self) -> None:
        raise NotImplementedError

    def _choose_layout(self, table: Any) -> Layout:
        return choose_layout(table, self.user_column, self.item_column)

    def _new_completer(self) -> BaseCompleter:
        return new_completer(self.completer)

    def _counts_repeats(self) -> bool:
        return False

    def _learn(self, completer: BaseCompleter, matrix: Matrix, layout: Layout) -> RatingsFit:
        return RatingsFit(completer, fit_completer(completer, matrix), layout)

    def _fit_table(self, X: Any, y: Any, duplicates: str) -> None:
        completer, table = self._new_completer(), long.as_table(X)
        layout = self._choose_layout(table)
        leftovers.warn_of_unnamed_ids(layout.names, layout.positions)
        columns = layout.locate_events(table, type(self).__name__)
        log = layout.time is not None or self._counts_repeats()
        matrix = read_matrix(table, y, columns, duplicates, completer.n_threads, log)
        long.warn_of_coded_ratings(matrix.sample())
        for role, ids in ("user", matrix.users), ("item", matrix.items):
            if not isinstance(getattr(self, f"{role}_column"), str):
                warn_of_doubtful_position(layout, role, len(ids), matrix.blocks.size)
        self._adopt(self._learn(completer, with_features(matrix, table, layout), layout))

    def _partial_fit(self, X: Any, y: Any, duplicates: str) -> Self:
        """Take in more ratings. If that fails, the model stays as it was."""
        if is_dask(X):
            raise TypeError("partial_fit takes a table in memory: use fit, or pass X.compute().")
        self._check_parameters()
        if not self.__sklearn_is_fitted__():
            self._fit_table(X, y, duplicates)
            return self
        if self._catalogue.ratings is None:
            raise ValueError(
                "partial_fit needs the earlier ratings, which a model fitted on Dask does not "
                "keep. Call fit on the old and the new ratings together."
            )
        table, catalogue = long.as_table(X), self._catalogue
        found = self._layout.locate_all(table, type(self).__name__)
        columns = self._layout.locate_events(table, type(self).__name__)
        ratings = long.read_checked_ratings(table, y, columns)
        if len(ratings.values) == 0:
            return self
        long.warn_of_coded_ratings(ratings.values, catalogue.extremes)
        with ExitStack() as undo:
            touched = catalogue.store(ratings, duplicates, undo)
            of_users, of_items = described_columns(self._layout, found)
            if features := catalogue.user_features:
                features.store(table, of_users, catalogue.users, ratings.users.labels, undo)
            if features := catalogue.item_features:
                features.store(table, of_items, catalogue.items, ratings.items.labels, undo)
            if catalogue.until_refit > 0:
                self._regress(touched, undo)
            else:
                self._refit()
            undo.pop_all()
        return self

    def _regress(self, touched: Touched, undo: ExitStack) -> None:
        if self._updater is not None:
            self._updater.regress(touched, undo)

    def _refit(self) -> None:
        """Fit anew on the stored ratings; users and items keep their positions."""
        old = self._catalogue.snapshot()
        users, items = (s.table if s else None for s in (old.user_features, old.item_features))
        details = users, items, old.events, old.time_kind
        matrix = Matrix(old.users, old.items, old.ratings, None, *details)
        fit = self._learn(self._new_completer(), matrix, self._layout)
        catalogue = replace(fit.catalogue, zone_may_be_lost=old.zone_may_be_lost)
        self._adopt(replace(fit, catalogue=catalogue))

    def _excluded(self, exclude: Any, asked: Asked) -> Excluded:
        return read_excluded(exclude, asked, self._catalogue, self._layout, type(self).__name__)

    def _snapshot(self) -> RatingsFit:
        return RatingsFit(self.completer_, self._catalogue.snapshot(), self._layout)

    def _adopt(self, fit: RatingsFit) -> None:
        self.__dict__.update(self._attributes(fit))

    def _attributes(self, fit: RatingsFit) -> dict[str, Any]:
        # Updates change the completer, which a shallow copy of this estimator would share.
        completer, catalogue = copy.copy(fit.completer), Catalogue(fit.catalogue)
        return {
            "completer_": completer,
            "n_features_in_": fit.layout.width,
            "_catalogue": catalogue,
            "_layout": fit.layout,
            "_updater": completer and catalogue.ratings and Updater(completer, catalogue),
        }
