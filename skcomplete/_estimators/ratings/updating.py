"""Take in new ratings by refitting only the users and items that they touch."""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from ..._inputs.ids import UNKNOWN
from ..._kernels.cells import Cells
from ..._kernels.threads import use_threads
from ..._lowrank import Columns, Model, Rows, fold_in, refit_columns
from ..._models.ranking.choices import Choices
from ..common.records import Ranking
from ..completers import BaseCompleter, fit_of, replace_fit
from .catalogue import Catalogue, Touched, rated
from .fitting import extremes
from .newcomers import expected
from .undoable import GrowingArrays
from .weights import in_unit

PUBLIC_ROWS = "row_offsets", "row_factors", "row_support"  # in the completer's record


class Updater:
    """Changes a catalogue and its completer; `undo` collects what takes each change back.

    The completer's per-row and per-column arrays are moved here, where they have room to grow.
    """

    def __init__(self, completer: BaseCompleter, catalogue: Catalogue) -> None:
        fit = fit_of(completer)
        self._completer = completer
        self._catalogue = catalogue
        self._columns = GrowingArrays(vars(fit.model.columns))
        public = catalogue.rows.means[:, 0], fit.row_factors, fit.row_support
        self._public_rows = GrowingArrays(dict(zip(PUBLIC_ROWS, public, strict=True)))
        self._publish()

    @property
    def _model(self) -> Model:
        return fit_of(self._completer).model

    def update(self, touched: Touched, undo: ExitStack) -> None:
        """Refit the users, then their items, then the users again with the new items known."""
        users, items, by_user, by_item, _ = touched
        features, unit = self._catalogue.features[1], self._catalogue.weight_unit
        by_user, by_item = (in_unit(rated(cells), unit) for cells in (by_user, by_item))
        n_known = self._model.n_columns
        undo.callback(self._publish, value_range=self._model.value_range)
        with use_threads(self._completer.n_threads):
            known = by_user.keep(by_user.indices < n_known)
            self._refit_users(users, replace(known, n_columns=n_known), undo)
            previous = np.where(items < n_known, items, UNKNOWN)
            prior = expected(features.effects, features.numbers[items]) if features else None
            columns = refit_columns(self._model, previous, by_item, self._catalogue.rows, prior)
            self._columns.write(items, vars(columns), undo)
            self._publish()
            self._refit_users(users, by_user, undo)
        self._widen_range(by_user.values)

    def _refit_users(self, users: np.ndarray, cells: Cells, undo: ExitStack) -> None:
        stored = self._catalogue.features[0]
        features = stored.effects.terms.expand(stored.numbers[users]) if stored else None
        rows, _ = fold_in(self._model, cells, uncertainty=True, features=features)
        assert self._catalogue.row_arrays is not None
        self._catalogue.row_arrays.write(users, vars(rows), undo)
        public = rows.means[:, 0], rows.factors, self._kept(users, cells, rows)
        self._public_rows.write(users, dict(zip(PUBLIC_ROWS, public, strict=True)), undo)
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

    def _widen_range(self, values: np.ndarray) -> None:
        """A range that was read off the ratings keeps covering them."""
        if self._model.value_range is not None and isinstance(self._completer.value_range, str):
            self._publish(value_range=extremes(np.append(values, self._model.value_range)))

    def _publish(self, **changes: Any) -> None:
        """Show the completer the arrays at their present length, and any changes to its model."""
        model = replace(self._model, columns=Columns(**self._columns.view()), **changes)
        rows: dict[str, Any] = self._public_rows.view()
        replace_fit(self._completer, replace(fit_of(self._completer), model=model, **rows))


class StoredRanking:
    """A ranking whose items can grow, with those of its catalogue."""

    def __init__(self, ranking: Ranking, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self._arrays = GrowingArrays(_by_item(ranking.choices))
        self._ranking = replace(ranking, choices=replace(ranking.choices, **self._arrays.view()))

    def snapshot(self) -> Ranking:
        return replace(self._ranking, choices=replace(self._ranking.choices, **self._arrays.view()))

    def update(self, touched: Touched, undo: ExitStack) -> None:
        """Count the pairs and events, and place the items that are newer than the last full fit."""
        ranking, items, by_item = self.snapshot(), touched.items, touched.by_item
        known = np.minimum(items, len(ranking.choices.counts) - 1)
        arrays = {name: array[known] for name, array in self._arrays.view().items()}
        if len(new := np.flatnonzero(items >= ranking.n_placed)):
            users, theirs = by_item.take(new).compact()
            by_user = self._catalogue.by_user(users)
            by_user = by_user.keep(by_user.indices < ranking.n_placed)
            for name, array in _by_item(ranking.choices.fold_in(theirs, by_user)).items():
                arrays[name][new] = array
        self._arrays.write(items, arrays | {"counts": by_item.counts}, undo)
        if (blend := ranking.blend) and blend.signals.trends and touched.events:
            trends = blend.signals.trends.with_events(touched.users, *touched.events)
            signals = replace(blend.signals, trends=trends)
            undo.callback(setattr, self, "_ranking", self._ranking)
            self._ranking = replace(self._ranking, blend=replace(blend, signals=signals))


def _by_item(choices: Choices) -> dict[str, np.ndarray]:
    return {name: getattr(choices, name) for name in ("vectors", "weights", "counts")}
