"""What the estimators of long tables share: a completer, ids, updates and storage."""

import copy
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..._inputs import long
from ..._inputs.layout import ROLES, Layout, warn_of_doubtful_position, warn_of_unnamed_ids
from ..._inputs.lazy import is_dask
from ..common.parameters import check_parameters
from ..common.records import RatingsFit
from ..common.storage import RATINGS, StoredEstimator
from ..completers import BaseCompleter, BuiltOnCompleter, check_completer, new_completer
from .catalogue import Catalogue
from .fitting import Matrix, first_features, fit_completer, read_matrix
from .updating import StoredRanking, Updater


class BaseRatingEstimator(BuiltOnCompleter, StoredEstimator[RatingsFit]):
    """Fits a completer on the users-by-items matrix of a long table, and keeps it up to date."""

    _schema: ClassVar = RATINGS
    _fitted_attributes: ClassVar = frozenset(
        {"completer_", "n_features_in_", "_catalogue", "_layout", "_ranking", "_updater"}
    )

    completer_: BaseCompleter
    n_features_in_: int
    _catalogue: Catalogue
    _layout: Layout
    _ranking: StoredRanking  # or None, in a regressor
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
        check_completer(self.completer)
        check_parameters(self)

    def _choose_layout(self, table: Any) -> Layout:
        raise NotImplementedError

    def _new_completer(self) -> BaseCompleter:
        return new_completer(self.completer)

    def _learn(self, completer: BaseCompleter, matrix: Matrix, layout: Layout) -> RatingsFit:
        return RatingsFit(completer, fit_completer(completer, matrix), layout)

    def _fit(self, X: Any, target: long.Target, duplicates: str, repeats: bool) -> Self:
        self._check_parameters()
        completer, table, owner = self._new_completer(), long.as_table(X), type(self).__name__
        warn_of_unnamed_ids(layout := self._choose_layout(table))
        columns, log = layout.locate_events(table, owner), layout.time is not None or repeats
        matrix = read_matrix(table, columns, target, duplicates, completer.n_threads, log)
        long.warn_of_coded_ratings(matrix.sample())
        features, sides = [], layout.locate_sides(table, owner)
        for role, ids, own in zip(ROLES, (matrix.users, matrix.items), sides, strict=True):
            if not isinstance(getattr(self, f"{role}_column"), str):
                warn_of_doubtful_position(layout, role, len(ids), matrix.blocks.size)
            features.append(first_features(table, own, ids, role) if own[1:] else None)
        self._adopt(self._learn(completer, matrix._replace(features=features), layout))
        return self

    def _partial_fit(self, X: Any, target: long.Target, duplicates: str, repeats: bool) -> Self:
        """Take in more ratings. If that fails, the model stays as it was."""
        if is_dask(X):
            raise TypeError("partial_fit takes a table in memory: use fit, or pass X.compute().")
        if not self.__sklearn_is_fitted__():
            return self._fit(X, target, duplicates, repeats)
        self._check_parameters()
        if self._catalogue.ratings is None:
            raise ValueError(
                "partial_fit needs the earlier ratings, which a model fitted on Dask does not "
                "keep. Call fit on the old and the new ratings together."
            )
        table, catalogue, owner = long.as_table(X), self._catalogue, type(self).__name__
        sides = self._layout.locate_sides(table, owner)
        ratings = long.read_checked_ratings(table, self._layout.locate_events(table, owner), target)
        if len(ratings.values) == 0:
            return self
        long.warn_of_coded_ratings(ratings.values, catalogue.extremes)
        with ExitStack() as undo:
            touched = catalogue.store(ratings, duplicates, undo)
            for stored, columns, ids in zip(catalogue.features, sides, ratings[:2], strict=True):
                if stored is not None:
                    stored.store(table, columns, ids.labels, undo)
            if catalogue.until_refit <= 0:
                self._refit()
            else:
                for part in self._ranking, self._updater:
                    if part is not None:
                        part.update(touched, undo)
            undo.pop_all()
        return self

    def _refit(self) -> None:
        """Fit anew on the stored ratings; users and items keep their positions."""
        old = self._catalogue.snapshot()
        features = [own.table if own else None for own in (old.user_features, old.item_features)]
        details = features, old.events, old.time_kind
        matrix = Matrix(old.users, old.items, old.ratings, None, *details)
        fit = self._learn(self._new_completer(), matrix, self._layout)
        catalogue = replace(fit.catalogue, zone_may_be_lost=old.zone_may_be_lost)
        self._adopt(replace(fit, catalogue=catalogue))

    def _snapshot(self) -> RatingsFit:
        ranking = self._ranking.snapshot() if self._ranking else None
        return RatingsFit(self.completer_, self._catalogue.snapshot(), self._layout, ranking)

    def _adopt(self, fit: RatingsFit) -> None:
        # Updates change the completer, which a shallow copy of this estimator would share.
        completer, catalogue = copy.copy(fit.completer), Catalogue(fit.catalogue)
        self.__dict__.update(
            completer_=completer,
            n_features_in_=fit.layout.width,
            _catalogue=catalogue,
            _layout=fit.layout,
            _ranking=fit.ranking and StoredRanking(fit.ranking, catalogue),
            _updater=completer and catalogue.ratings and Updater(completer, catalogue),
        )
