"""The stored format: where a file is not simply the fields of the records in ``records.py``.

A record is stored as a dict of its fields, each under its own name and as its annotation says.

- To rename a field, give it its old name in `KEYS`. Files stay as they are.
- To add one, give it a default: in its class, or in `OLDER` if that is for older files alone.
- To drop one, delete it. Keys that no field names are ignored.
- To rename a key, or change what it means, add a step to ``migrations.py``.

All but the first need a higher `FORMAT` if the present one has been released, and then a run of
``tests/stored_models/make.py``.
"""

from typing import Any

import numpy as np

from ...._inputs.mixed.codecs import Levels, Numbers, Skipped
from ...._lowrank import Columns, Model, Rows
from ...._models.groups import GroupEffects
from ...._models.ranking.trends import Trends
from ...._models.refinement import Refinement
from ...._models.trees.forest import Forest
from ..records import CatalogueSnapshot, CompleterFit, Part, Ranking, TableFit

Stored = dict[str, Any]

FORMAT = 4

KEYS: dict[type, dict[str, str]] = {
    Model: {"noise": "noise_variance", "row_t_dof": "row_student_dof"},
    Trends: {"known_latest": "latest"},
    Forest: {"values": "classes"},
}

# Where a field may hold one of several records, the entry "type" says which.
TYPES: dict[type, str] = {Numbers: "numbers", Levels: "levels", Skipped: "skipped"}


def _signal(model: Stored) -> float:
    return float(np.sum(np.divide(model["spectrum"], model["average_column"]["scales"]) ** 2))


def _outlier_limit(model: Stored) -> float:
    """Formats 1 to 3 ignore a cell from ten times the noise, if they ignore any."""
    is_robust = model.get("deletes_outliers", True)
    return 100 * max(model["noise_variance"], 1e-16) if is_robust else np.inf


def _extremes(catalogue: Stored) -> tuple[float, float]:
    values = catalogue["ratings"]["values"] if catalogue["ratings"] else [-np.inf, np.inf]
    return float(np.min(values)), float(np.max(values))


def _completer_columns(table: Stored) -> Stored:
    return table["completer"].__getstate__()["fit"]["model"]["columns"]


# Format 1 has one piece, and no joint draws.
_LINES = {
    "pieces": lambda lines: np.zeros(len(lines["means"]), np.int32),
    "draws": lambda lines: np.asarray(lines["means"])[:, None][:, :0],
}

# What a field gets from a file that lacks it: a value, or a function of the stored record.
OLDER: dict[type, dict[str, Any]] = {
    Rows: _LINES,
    Columns: _LINES | {"lifted": lambda lines: np.ones(len(lines["means"]), bool)},
    Model: {
        "piece_rows": lambda model: model["average_row"]["means"],
        "piece_columns": lambda model: model["average_column"]["means"],
        "row_effects": lambda model: np.asarray(model["row_ridge"])[:0],
        "outlier_limit": _outlier_limit,
        "weighted": True,
        "signal": _signal,
    },
    CompleterFit: {"refinement": Refinement()},
    # Format 1 stored the zoned dates of a polars column in UTC, without their zone.
    CatalogueSnapshot: {"extremes": _extremes, "zone_may_be_lost": True},
    Ranking: {"blend": None},
    GroupEffects: {
        "shared": lambda effects: np.full(effects["sums"].shape, np.nan),
        "stds": lambda effects: np.zeros(effects["sums"].shape),
        "slopes": lambda effects: effects["sums"][:0],
        "units": np.empty((2, 0)),
    },
    # Format 2 has one completer of all columns, with an indicator for every level.
    TableFit: {
        "max_indicated": np.iinfo(np.int32).max,
        "centres": lambda table: _completer_columns(table)["centres"],
        "scales": lambda table: _completer_columns(table)["scales"],
        "parts": lambda t: (Part(t["completer"], np.arange(t["completer"].n_features_in_)),),
    },
}
