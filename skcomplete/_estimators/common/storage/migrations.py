"""Bring a stored estimator up to the present format, one format at a time.

A step names no internal class or attribute of the present code, so it never has to change.
"""

from collections.abc import Callable

from .codecs import Stored


def migrate(state: Stored, target: int) -> Stored:
    """Return `state` in the `target` format. The argument is not changed."""
    for number in range(state["format"], target):
        state = STEPS[number](state) | {"format": number + 1}
    return state


def _from_format_1(state: Stored) -> Stored:
    """Format 1 is one dict of all the estimator's attributes."""
    attributes, fit = dict(state["attributes"]), None
    if "_model" in attributes:
        fit = _pop_completer_1(attributes)
    elif "_catalogue" in attributes:
        fit = _pop_ratings_1(attributes)
    return {"attributes": attributes, "requests": {}, "fit": fit}


def _pop_completer_1(attributes: Stored) -> Stored:
    renamed = {"noise": "noise_variance", "row_tail": "row_student_dof", "sharp": "point_estimates"}
    del attributes["n_features_in_"]
    return {
        "model": {renamed.get(key, key): value for key, value in attributes.pop("_model").items()},
        "labels": attributes.pop("_labels"),
        "zero_share": attributes.pop("_zero_share"),
        "row_factors": attributes.pop("row_factors_", None),
        "row_support": attributes.pop("_row_support"),
        "n_sweeps": attributes.pop("n_iter_"),
        "history": [entry | {"stop": None} for entry in attributes.pop("history_", None) or ()],
    }


def _pop_ratings_1(attributes: Stored) -> Stored:
    del attributes["n_features_in_"], attributes["_updater"]
    completer, layout = attributes.pop("completer_"), attributes.pop("_layout")
    catalogue = dict(attributes.pop("_catalogue"))
    if catalogue["ratings"] is not None:
        catalogue["ratings"] = catalogue["ratings"] | {"n_columns": completer.n_features_in_}
    user, item = layout["positions"]
    return {
        "completer": completer,
        "catalogue": catalogue,
        "layout": layout | {"positions": {"user": user, "item": item}},
    }


# By the format that each step reads. `dict` is for one that the next only added keys to.
STEPS: dict[int, Callable[[Stored], Stored]] = {1: _from_format_1, 2: dict, 3: dict}
