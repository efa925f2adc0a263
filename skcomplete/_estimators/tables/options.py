"""Turn the imputer's parameters, which name columns, into a codec for each column."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._inputs.labelled import Entries
from ..._inputs.mixed.codecs import ColumnCodec, Numbers
from ..._inputs.mixed.kinds import infer_codec
from ..._inputs.mixed.table import MixedTable
from ..._inputs.warn import show
from ..common.parameters import RULES, closed_range


def learn_codecs(
    table: MixedTable, categorical: Any, passthrough: Any, missing_values: Any, bounds: Any
) -> tuple[ColumnCodec, ...]:
    """Check the parameters against the table, and read its columns."""
    labels = list(range(table.shape[1]) if table.labels is None else table.labels)
    ranges = _ranges(bounds)
    kinds: dict[Any, tuple[str, str]] = {}
    for name, kind, named in (
        ("categorical", "category", _listed("categorical", categorical)),
        ("passthrough", "passthrough", _listed("passthrough", passthrough)),
        ("bounds", "number", list(ranges)),
    ):
        _require_columns(name, named, labels)
        for label in named:
            if kinds.setdefault(label, (name, kind))[0] != name:
                raise ValueError(f"Column {show(label)} is in both {kinds[label][0]} and {name}.")
    given = Entries.of(missing_values, "missing_values")
    codes = dict[Any, tuple].fromkeys(labels, ())
    pairs = given.values.items()
    if given.values.index.dtype.kind in "iu" and not given.are_labelled_by(pd.Index(labels)):
        pairs = dict.fromkeys(labels, given.values.tolist()).items()
    for label, value in pairs:
        _require_columns("missing_values", [label], codes)
        codes[label] += _codes(value)

    codecs = []
    for position, label in enumerate(labels):
        kind_given = kinds[label][1] if label in kinds else None
        codec = infer_codec(table.column(position), codes[label], kind_given)
        if label in ranges and isinstance(codec, Numbers):
            codec = replace(codec, low=ranges[label][0], high=ranges[label][1])
        codecs.append(codec)
    return tuple(codecs)


def _listed(name: str, value: Any) -> list[Any]:
    if isinstance(value, str) and value == "auto":
        return []
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
        raise ValueError(f"{name} must be 'auto' or a list of columns; got {value!r}.")
    return Entries.of(value, name).picked().tolist()


def _ranges(bounds: Any) -> dict[Any, tuple[float, float]]:
    if bounds is None or (isinstance(bounds, str) and bounds == "auto"):
        return {}
    if not isinstance(bounds, Mapping):
        raise ValueError(
            f"bounds must be 'auto', None or a dict of column to (low, high); got {bounds!r}."
        )
    for label, pair in bounds.items():
        if isinstance(pair, str | None) or not RULES["value_range"][1](pair):
            raise ValueError(
                f"bounds[{show(label)}] must be (low, high) with low < high, where None leaves an "
                f"end open; got {pair!r}."
            )
    return {label: closed_range(pair) for label, pair in bounds.items()}


def _codes(value: Any) -> tuple:
    """Return builtin values, without those that are missing anyway."""
    listed = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    codes = [code.item() if isinstance(code, np.generic) else code for code in listed]
    nulls = "None", "<NA>", "nan"
    codes = [code for code in codes if isinstance(code, str) or str(code) not in nulls]
    if not all(isinstance(code, str | Real) for code in codes):
        raise ValueError(
            "missing_values must be a number, a string, a list of them or a dict of those by "
            f"column; got {value!r}."
        )
    return tuple(codes)


def _require_columns(name: str, named: Iterable[Any], labels: Container) -> None:
    for label in named:
        if isinstance(label, bool | np.bool_) or label not in labels:
            raise ValueError(
                f"{name} names {show(label)}, which is not a column of X. Give the labels of a "
                "DataFrame, or the positions of an array."
            )
