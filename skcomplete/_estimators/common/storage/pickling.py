"""The state that pickle, joblib and `copy` take from an estimator."""

import inspect
import re
from typing import Any, ClassVar, Generic, TypeVar

from sklearn import config_context
from sklearn.base import BaseEstimator

from . import schema
from .codecs import Codec
from .migrations import migrate
from .schema import Stored

Fit = TypeVar("Fit")
Class = TypeVar("Class", bound=type)

# Where scikit-learn keeps what `set_score_request` and the like were told, in a private class.
REQUESTS = "_metadata_request"


def public(cls: Class) -> Class:
    """Make pickles name the class as `skcomplete.<name>`, so that it can move between files.

    `inspect.getsource` then finds its methods, but not the class as a whole.
    """
    cls.__module__ = "skcomplete"
    return cls


class StoredEstimator(BaseEstimator, Generic[Fit]):
    """An estimator that keeps all it learns in one record, and is stored as four entries.

    - "format": the number of the format.
    - "fit": that record as `_schema` lays it out, or None before `fit`.
    - "attributes": what the caller set, by name: parameters, `set_output` and notes of their own.
    - "requests": the metadata that each method asks for.
    """

    _schema: ClassVar[Codec]
    # Every attribute that `_adopt` sets. These are rebuilt from the record, not stored.
    _fitted_attributes: ClassVar[frozenset[str]]

    def _snapshot(self) -> Fit:
        """Return the record of a fitted estimator."""
        raise NotImplementedError

    def _adopt(self, fit: Fit) -> None:
        """Become fitted, in one update, so that not even Ctrl-C leaves half of each model."""
        raise NotImplementedError

    def __getstate__(self) -> Stored:
        given = vars(self).keys() - self._fitted_attributes - {REQUESTS}
        return {
            "format": schema.FORMAT,
            "fit": self._schema.store(self._snapshot()) if self.__sklearn_is_fitted__() else None,
            "attributes": {name: getattr(self, name) for name in sorted(given)},
            "requests": _requests(self),
        }

    def __setstate__(self, state: Stored) -> None:
        if state["format"] > schema.FORMAT:
            raise ValueError(
                f"This {type(self).__name__} was saved in format {state['format']} by a newer "
                f"skcomplete; this release reads formats up to {schema.FORMAT}. Upgrade skcomplete."
            )
        state = migrate(state, schema.FORMAT)
        # A parameter that is newer than the file gets its default.
        self.__dict__.update(_defaults(type(self)) | state["attributes"])
        if state["fit"] is not None:
            self._adopt(self._schema.load(state["fit"]))
        with config_context(enable_metadata_routing=True):
            for method, aliases in state["requests"].items():
                getattr(self, f"set_{method}_request")(**aliases)


def _defaults(cls: type) -> dict[str, Any]:
    parameters = inspect.signature(cls).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}


def _requests(estimator: BaseEstimator) -> dict[str, dict[str, bool | str | None]]:
    requests = getattr(estimator, REQUESTS, None)
    if requests is None:
        return {}
    setters = (re.fullmatch(r"set_(\w+)_request", name) for name in dir(type(estimator)))
    return {match[1]: dict(getattr(requests, match[1]).requests) for match in setters if match}
