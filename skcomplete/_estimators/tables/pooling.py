"""Rubin's rules, which join the results from several imputed tables."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._inputs.containers import as_frame, as_pandas, as_series
from ..._inputs.labelled import Entries
from ..._inputs.lazy import is_dask
from ..._inputs.numbers import read_numbers
from ..._inputs.warn import show


def pool(
    estimates: Any, variances: Any, *, dof: float | None = None, level: float = 0.95
) -> pd.DataFrame:
    """Join the results of one analysis of several imputed tables, by Rubin's rules.

    Parameters
    ----------
    estimates : sequence of numbers, arrays, Series or dicts, or a DataFrame
        The estimates from each table, such as a regression's coefficients. An array or a DataFrame
        has a row for each table.
    variances : like `estimates`
        The squared standard errors. Whatever has labels is matched by them.
    dof : float, optional
        The analysis's degrees of freedom on a complete table, such as the rows less the
        coefficients. It gives Barnard and Rubin's correction for small samples.
    level : float, default=0.95
        The share of samples in which the interval should hold the true value.

    Returns
    -------
    DataFrame
        A row for each quantity, with the columns "estimate", "std_error", "lower" and "upper" for
        the interval, "dof", and "missing_information", the share of it that the gaps cost. That is
        Rubin's ``(r + 2 / (v + 3)) / (r + 1)``, where ``r = (1 + 1/m) B / W`` for m tables with
        the variance B between them and W within, and ``v = (m - 1) (1 + 1/r)^2`` whatever `dof` is.

    See Also
    --------
    TableImputer.sample : Draws the tables.

    Examples
    --------
    >>> from skcomplete import pool
    >>> pooled = pool([2.1, 1.9, 2.3, 2.0, 2.2], [0.04] * 5, dof=99)
    >>> pooled[["estimate", "std_error", "lower", "upper"]].round(2)
       estimate  std_error  lower  upper
    0       2.1       0.26   1.54   2.66
    """
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ValueError(f"level must be a number between 0 and 1, such as 0.95; got {level!r}.")
    if not (dof is None or (isinstance(dof, Real) and float(dof) > 0)):
        raise ValueError(f"dof must be None or a positive number; got {dof!r}.")
    first, second = _read(estimates, "estimates"), _read(variances, "variances")
    if (m := len(first)) < 2 or len(second) != m:
        raise ValueError(
            f"Pooling takes estimates and variances of one shape, from at least 2 tables; got {m} "
            f"and {len(second)}."
        )
    model = min(first + second, key=lambda r: (not r.has_labels, r.values.index.dtype.kind in "iu"))
    labels = model.values.index.infer_objects()
    found = np.array([_matched(row, labels, "estimates") for row in first])
    squares = np.array([_matched(row, labels, "variances") for row in second])
    if (squares < 0).any():
        raise ValueError("variances holds a negative number. Pass the squared standard errors.")

    mean, within = found.mean(axis=0), squares.mean(axis=0)
    between = (1 + 1 / m) * found.var(axis=0, ddof=1)
    total = within + between
    share = np.divide(between, total, out=np.zeros_like(total), where=total > 0)
    with np.errstate(divide="ignore"):
        large_sample_dof = pooled_dof = (m - 1) / share**2
        if dof is not None and np.isfinite(dof):
            observed_dof = (dof + 1) / (dof + 3) * dof * (1 - share)
            pooled_dof = 1 / (1 / large_sample_dof + 1 / observed_dof)
    quantiles = np.where(pooled_dof > 0, special.stdtrit(pooled_dof, (1 + level) / 2), np.inf)
    reach = np.sqrt(total) * quantiles
    columns = {"estimate": mean, "std_error": np.sqrt(total)}
    columns |= {"lower": mean - reach, "upper": mean + reach, "dof": pooled_dof}
    columns["missing_information"] = share + (1 - share) * 2 / (large_sample_dof + 3)
    return pd.DataFrame(columns, labels)


def _read(results: Any, name: str) -> list[Entries]:
    """Return each table's."""
    results = as_series(as_pandas(as_frame(results.compute() if is_dask(results) else results)))
    if isinstance(results, Mapping) or not pd.api.types.is_list_like(results):
        raise ValueError(
            f"{name} must be a list with an entry for each table, or a DataFrame with a row for "
            "each. The keys of a dict could be tables as well as quantities."
        )
    rows = (row for _, row in results.iterrows()) if isinstance(results, pd.DataFrame) else results
    each = f"Each entry of {name} (of a covariance matrix, pass the diagonal)"
    return [Entries.of(row._asdict() if hasattr(row, "_fields") else row, each) for row in rows]


def _matched(row: Entries, labels: pd.Index, name: str) -> np.ndarray:
    values, own = row.values, row.values.index
    if len(own) != len(labels):
        raise ValueError(f"{name} has shape {values.shape} for a table, not {labels.shape}.")
    # An index from 0 up beside names is that of a converted array.
    if row.has_labels and (labels.dtype.kind in "iu" or not own.equals(pd.RangeIndex(len(own)))):
        if set(own) != set(labels):
            raise ValueError(f"{name} has the labels {list(own)} beside {list(labels)}.")
        values = row._replace(name=name).each_of(labels)
    numbers = read_numbers(values, name, labels, advice="").astype(float)
    if np.isnan(numbers).any():
        label = show(labels[np.isnan(numbers).argmax()])
        raise ValueError(f"{name} has no finite value for {label} in some table.")
    return numbers
