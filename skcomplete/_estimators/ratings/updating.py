"""Take in new ratings by regressing only the users and items that they touch."""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from ..._inputs.ids import UNKNOWN
from ..._kernels.cells import Cells
from ..._kernels.threads import use_threads
from ..._lowrank import Columns, Model, Rows, fold_in, refit_columns
from ..completers import BaseCompleter, fit_of, replace_fit
from .catalogue import Catalogue, Touched, rated
from .newcomers import expected
from .undoable import GrowingArrays
from .weights import in_unit


class Updater:
    """Changes a catalogue and its completer; `undo` collects what takes each change back.

    The completer's per-row and per-column arrays are moved here, where they have room to grow.
    """

    def __init__(self, completer: BaseCompleter, catalogue: Catalogue) -> None:
        fit = fit_of(completer)
        self._completer = completer
        self._catalogue = catalogue
        self._columns = GrowingArrays(vars(fit.model.columns))
        offsets = catalogue.rows.means[:, 0]
        public = {"offsets": offsets, "factors": fit.row_factors, "support": fit.row_support}
        self._public_rows = GrowingArrays(public)
        self._publish()

    @property
    def _model(self) -> Model:
        return fit_of(self._completer).model

    def regress(self, touched: Touched, undo: ExitStack) -> None:
        """Refit the users, then their items, then the users again with the new items known."""
        users, items, by_user, by_item, _ = touched
        features, unit = self._catalogue.item_features, self._catalogue.weight_unit
        by_user, by_item = (in_unit(rated(cells), unit) for cells in (by_user, by_item))
        n_known = self._model.n_columns
        undo.callback(self._publish)
        with use_threads(self._completer.n_threads):
            known = by_user.keep(by_user.indices < n_known)
            self._refit_users(users, replace(known, n_columns=n_known), undo)
            previous = np.where(items < n_known, items, UNKNOWN)
            prior = expected(features.effects, features.numbers[items]) if features else None
            columns = refit_columns(self._model, previous, by_item, self._catalogue.rows, prior)
            self._columns.write(items, vars(columns), undo)
            self._publish()
            self._refit_users(users, by_user, undo)
        self._widen_range(by_user.values, undo)

    def _refit_users(self, users: np.ndarray, cells: Cells, undo: ExitStack) -> None:
        stored = self._catalogue.user_features
        features = stored.effects.terms.expand(stored.numbers[users]) if stored else None
        rows, _ = fold_in(self._model, cells, uncertainty=True, features=features)
        assert self._catalogue.row_arrays is not None
        self._catalogue.row_arrays.write(users, vars(rows), undo)
        kept = self._kept(users, cells, rows)
        public = {"offsets": rows.means[:, 0], "factors": rows.factors, "support": kept}
        self._public_rows.write(users, public, undo)
        self._publish()

    def _kept(self, users: np.ndarray, cells: Cells, rows: Rows) -> np.ndarray:
        """Set aside the users who do not fit, as far as `alpha` allows. Few ratings are fine."""
        kept, doubted = np.ones(len(users), dtype=bool), np.flatnonzero(~rows.trusted)
        if len(doubted):
            lenient = replace(self._model, misfit_limit=np.inf)
            determined = fold_in(lenient, cells.take(doubted), uncertainty=True)[0].trusted
            support = fit_of(self._completer).row_support
            n_others = len(support) - np.count_nonzero(support)
            n_others -= np.count_nonzero(~support[users[users < len(support)]])
            room = int(self._completer.alpha * len(self._catalogue.users)) - n_others
            kept[doubted[determined][: max(room, 0)]] = False
        return kept

    def _widen_range(self, values: np.ndarray, undo: ExitStack) -> None:
        """A range that was read off the ratings keeps covering them."""
        before = self._model.value_range
        if before is not None and isinstance(self._completer.value_range, str):
            undo.callback(self._set_range, *before)
            low, high = before
            self._set_range(float(values.min(initial=low)), float(values.max(initial=high)))

    def _set_range(self, low: float, high: float) -> None:
        model = replace(self._model, value_range=(low, high))
        replace_fit(self._completer, replace(fit_of(self._completer), model=model))

    def _publish(self) -> None:
        """Show the completer the arrays at their present length."""
        rows = self._public_rows.view()
        fit = replace(
            fit_of(self._completer),
            model=replace(self._model, columns=Columns(**self._columns.view())),
            row_offsets=rows["offsets"],
            row_factors=rows["factors"],
            row_support=rows["support"],
        )
        replace_fit(self._completer, fit)
