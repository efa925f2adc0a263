"""A ranking that follows `partial_fit`."""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from ..._models.ranking.choices import Choices
from ..common.records import Ranking
from .catalogue import Catalogue, Touched
from .undoable import GrowingArrays


class StoredRanking:
    """A ranking whose items can grow."""

    def __init__(self, ranking: Ranking) -> None:
        self._arrays = GrowingArrays(_by_item(ranking.choices))
        self._ranking = replace(ranking, choices=replace(ranking.choices, **self._arrays.view()))

    def snapshot(self) -> Ranking:
        return replace(self._ranking, choices=replace(self._ranking.choices, **self._arrays.view()))

    def update(self, touched: Touched, catalogue: Catalogue, undo: ExitStack) -> None:
        """Count the pairs and events, and place the items that are newer than the last full fit."""
        ranking, items, by_item = self.snapshot(), touched.items, touched.by_item
        arrays = {
            name: array[np.minimum(items, len(array) - 1)]
            for name, array in self._arrays.view().items()
        }
        if len(new := np.flatnonzero(items >= ranking.n_placed)):
            theirs = by_item.take(new)
            users, places = np.unique(theirs.indices, return_inverse=True)
            by_user = catalogue.by_user(users)
            by_user = by_user.keep(by_user.indices < ranking.n_placed)
            theirs = replace(theirs, indices=places, n_columns=len(users))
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
