"""Bring a stored estimator up to the present format, one format at a time.

A step names no internal class or attribute of the present code, so it never has to change.
"""

from collections.abc import Callable

import numpy as np

from .schema import Stored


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


def _from_format_3(state: Stored) -> Stored:
    """Format 3 has dates in seconds, and no list of the events that came after the fit."""
    fit = state["fit"] or {}
    blend = (fit.get("ranking") or {}).get("blend")
    if not (blend and (trends := blend["signals"]["trends"])):
        return state
    events, catalogue = fit["catalogue"]["events"], fit["catalogue"]
    times, edges, quantiles = events["values"], trends["edges"], blend["quantiles"]
    if catalogue["time_kind"] != "numbers":
        times, edges, quantiles = _steps(times), _steps(edges), quantiles * [[1], [1e9]]
    since = np.flatnonzero(times > edges[-1])
    since = since[np.argsort(times[since], kind="stable")]
    users = np.searchsorted(events["indptr"], since, "right") - 1
    pairs = np.array([users, events["indices"][since], 0 * users], np.int32)
    counts = trends["counts"] | {"n_columns": trends["latest"].shape[1]}
    trends = trends | {"edges": edges, "counts": counts, "times": times[since], "pairs": pairs}
    blend = blend | {"quantiles": quantiles, "signals": blend["signals"] | {"trends": trends}}
    catalogue = catalogue | {"events": events | {"values": times}}
    return state | {
        "fit": fit | {"catalogue": catalogue, "ranking": fit["ranking"] | {"blend": blend}}
    }


def _steps(seconds: np.ndarray) -> np.ndarray:
    """Nanoseconds within 127 years of 1970, and seconds beyond. A float64 held microseconds."""
    near = np.clip(seconds, -4e9, 4e9)
    return np.rint(near * 1e6).astype(np.int64) * 1000 + np.floor(seconds - near).astype(np.int64)


# By the format that each step reads. `dict` is for one that the next only added keys to.
STEPS: dict[int, Callable[[Stored], Stored]] = {1: _from_format_1, 2: dict, 3: _from_format_3}
