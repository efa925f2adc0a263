"""The `completer` parameter of the estimators that are built on one."""

from typing import Any, Self

from sklearn.base import BaseEstimator, clone

from ..common.parameters import check_parameters
from .base import BaseCompleter
from .regular import RegularMatrixCompleter


def default_completer() -> BaseCompleter:
    """Return what `completer=None` stands for."""
    # The outer estimator has no random_state of its own with which to make a fit repeatable.
    return RegularMatrixCompleter(random_state=0)


class BuiltOnCompleter(BaseEstimator):
    completer: BaseCompleter | None

    def set_params(self, **params: Any) -> Self:
        """Set parameters; ``completer__<name>`` also reaches the default completer.

        Parameters
        ----------
        **params : dict
            Names and values.

        Returns
        -------
        self
            The estimator.
        """
        nested = any(name.startswith("completer__") for name in params)
        if nested and params.get("completer", self.completer) is None:
            params["completer"] = default_completer()
        return super().set_params(**params)


def check_completer(completer: object) -> None:
    """Refuse anything but a completer or None."""
    if not isinstance(completer, BaseCompleter | None):
        raise ValueError(
            "completer must be a RegularMatrixCompleter, a PartialMatrixCompleter or None; "
            f"got {completer!r}."
        )


def new_completer(completer: BaseCompleter | None) -> BaseCompleter:
    """Return an unfitted copy whose parameters are valid."""
    check_completer(completer)
    copy = default_completer() if completer is None else clone(completer)
    check_parameters(copy)
    return copy
