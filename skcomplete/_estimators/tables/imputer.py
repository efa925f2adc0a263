"""The transformer for tables of mixed columns."""

from itertools import compress
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import linalg
from sklearn import get_config
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..._inputs.containers import as_pandas
from ..._inputs.dense import cells_of_numbers
from ..._inputs.memory import require_memory
from ..._inputs.mixed.codecs import Levels, Numbers, Skipped
from ..._inputs.mixed.kinds import MAX_LEVELS
from ..._inputs.mixed.table import MixedTable, with_flags
from ..._models.groups import GroupEffects
from ..common.names import WideEstimator, require_size, require_width
from ..common.parameters import check_parameter, draw_seed
from ..common.records import TableFit, TableRows
from ..common.storage import TABLE, public
from ..completers import BaseCompleter, BuiltOnCompleter, hidden_cells, new_completer
from .drawing import draw
from .encoding import Encoding
from .estimating import Estimates
from .evaluation import column_errors, warn_of_time_order
from .filling import fill
from .fitting import fit_table
from .grouping import find_groupings, fingerprints, read_rows
from .options import learn_codecs
from .reading import Reading, find_columns

# Indicators for more levels would drown the numbers, so such a column counts as groups.
MAX_INDICATED = 10


@public
class TableImputer(BuiltOnCompleter, WideEstimator[TableFit]):
    """Fill the gaps of a DataFrame of numbers, booleans, categories and text.

    Numbers get their estimate, rounded in a column of whole numbers, and levels get the likeliest
    one. Ids, free text, dates and empty columns pass through with their gaps. A column of many
    levels, or an id that repeats, tells of the other columns through its groups' means. Columns are
    named by label, or in an array by position. The fitted model holds up to 5,000 observed rows.

    Parameters
    ----------
    completer : RegularMatrixCompleter or PartialMatrixCompleter, optional
        A copy estimates each set of linked columns, before trees correct it. By default
        ``RegularMatrixCompleter(random_state=0)``.
    categorical : "auto" or list of columns, default="auto"
        Columns that hold levels whatever they look like, such as numeric codes. The others are
        still read by their content.
    passthrough : "auto" or list of columns, default="auto"
        More columns to leave as they are, without a warning of their gaps.
    missing_values : value, list of values, or dict or Series of those by column, optional
        Codes that stand for a gap, such as -999 or "?", beside nulls and blank text.
    bounds : "auto", None or dict of column to (low, high), default="auto"
        "auto" leaves the limits of numbers to the completer's `value_range`, and None drops those
        that it reads off the data. A dict replaces them for its columns, which are then read as
        numbers, and not rounded if they are floats; None leaves an end open.
    add_indicator : bool, default=False
        Have `transform` append a column of booleans, named ``missingindicator_<label>``, for each
        filled column that had gaps in `fit`.

    Attributes
    ----------
    completer_ : RegularMatrixCompleter or PartialMatrixCompleter
        The copy of `completer` for the largest set of linked columns. Of a long table it sees a
        sample of 100,000 rows.
    column_errors_ : DataFrame
        For each filled column, the "error" on held-out cells and the "baseline", that of its mean
        or commonest level: the RMSE of a number, or the share of wrong levels. The first use takes
        three more fits.
    column_kinds_ : dict
        How each column was read. "number", "integer", "boolean", "category" and "ordered" are
        filled; "id", "text", "date", "empty" and "passthrough" are not.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of str
        The column labels, if all of them are strings.

    See Also
    --------
    RegularMatrixCompleter : Takes numbers alone, and gives their uncertainty.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcomplete import TableImputer
    >>> pets = pd.DataFrame({"kind": ["cat", "dog"] * 10, "kilos": [4, 30, 5, 28] * 5})
    >>> pets.loc[3, "kind"] = None
    >>> imputer = TableImputer().fit(pets)
    >>> imputer.transform(pets).loc[3]["kind"]
    'dog'
    >>> imputer.column_kinds_
    {'kind': 'category', 'kilos': 'integer'}
    """

    _schema: ClassVar = TABLE
    _fitted_attributes: ClassVar = frozenset(
        {"_learned", "_errors", "completer_", "column_kinds_", "n_features_in_"}
    )

    _errors: pd.DataFrame | None
    completer_: BaseCompleter
    column_kinds_: dict[Any, str]
    n_features_in_: int

    def __init__(
        self,
        completer: BaseCompleter | None = None,
        *,
        categorical: Any = "auto",
        passthrough: Any = "auto",
        missing_values: Any = None,
        bounds: Any = "auto",
        add_indicator: bool = False,
    ) -> None:
        self.completer = completer
        self.categorical = categorical
        self.passthrough = passthrough
        self.missing_values = missing_values
        self.bounds = bounds
        self.add_indicator = add_indicator

    def fit(self, X: Any, y: Any = None) -> Self:
        """Read each column's kind, and learn how the columns depend on each other.

        Parameters
        ----------
        X : pandas or polars DataFrame, or array-like of shape (n_rows, n_columns)
            The table.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator. If the fit fails, an earlier model stays as it was.
        """
        check_parameter("add_indicator", self.add_indicator)
        completer, table = new_completer(self.completer), MixedTable.of(X)
        require_size(table.shape)
        codecs = learn_codecs(
            table, self.categorical, self.passthrough, self.missing_values, self.bounds
        )
        reading = Reading.of(table, codecs, range(len(codecs)))
        reading.check_for_fit()
        encoding = Encoding(list(reading.modelled.values()), MAX_INDICATED)
        if not encoding.spans:  # Groups would have nothing to explain.
            encoding = Encoding(encoding.codecs, MAX_LEVELS)
        groupings = find_groupings(reading, encoding)
        rows = read_rows(reading, groupings)
        blank = TableFit(
            completer=completer,
            labels=None if table.labels is None else table.labels.copy(deep=True),
            codecs=codecs,
            max_indicated=encoding.max_indicated,
            groupings=groupings,
            seen=np.unique(fingerprints(rows)) if groupings else np.empty(0, np.uint64),
            had_gaps=np.flatnonzero(reading.gaps.any(axis=0)),
            unbounded=self._unbounded(reading),
        )
        names = Encoding.of(blank).names(list(map(reading.label, reading.modelled)), reading.label)
        self._adopt(fit_table(blank, rows, names))
        warn_of_time_order(self._learned, rows, X.index if isinstance(X, pd.DataFrame) else None)
        return self

    def transform(self, X: Any) -> Any:
        """Fill the gaps of X.

        Parameters
        ----------
        X : pandas or polars DataFrame, or array-like of shape (n_rows, n_columns)
            Any rows, seen in `fit` or not. The columns of a DataFrame are matched by label.

        Returns
        -------
        DataFrame or ndarray
            A copy of X with its labels, dtypes and observed cells, its columns in fitted order,
            and any indicators.
        """
        reading = self._read(X, in_fitted_order=True)
        reading.check_for_filling()
        filled = reading.written(fill(Estimates(self._learned), self._rows(reading)))
        if self.add_indicator:
            flags = reading.gaps[:, self._learned.had_gaps].T
            names = self.get_feature_names_out()[self.n_features_in_ :]
            filled = with_flags(filled, dict(zip(names, flags, strict=True)))
        config = getattr(self, "_sklearn_output_config", {})
        container = config.get("transform", get_config()["transform_output"])
        # scikit-learn's own conversion goes through one array, which rounds long integers.
        return as_pandas(filled) if container == "pandas" else filled

    def sample(self, X: Any, n_draws: int, random_state: Any = None) -> Any:
        """Draw completed tables, for multiple imputation.

        Parameters
        ----------
        X : pandas or polars DataFrame, or array-like of shape (n_rows, n_columns)
            Its observed cells are the same in every draw.
        n_draws : int
            The number of tables.
        random_state : int, RandomState or Generator, optional
            Makes the draws repeatable.

        Returns
        -------
        list of DataFrames, or ndarray of shape (n_draws, n_rows, n_columns)
            Copies of X with a draw in each gap. `pool` joins the results from them.
        """
        check_parameter("n_draws", n_draws)
        rng, reading = np.random.default_rng(draw_seed(random_state)), self._read(X)
        reading.check_for_filling()
        n_rows, n_columns = reading.table.shape
        n_copies = 1 + (reading.table.labels is None)  # Arrays are stacked.
        require_memory(
            8.0 * n_copies * n_draws * n_rows * n_columns,
            f"Drawing {n_draws:,} tables of {n_rows:,} x {n_columns:,} cells",
            "Ask for fewer draws or rows at a time.",
        )
        model, rows = Estimates(self._learned), self._rows(reading)
        tables = [reading.written(draw(model, rows, rng)) for _ in range(n_draws)]
        return np.stack(tables) if reading.table.labels is None else tables

    def score(self, X: Any, y: Any = None) -> float:
        """Hide a fifth of each row's observed cells, fill them and return minus the RMSE.

        Parameters
        ----------
        X : pandas or polars DataFrame, or array-like of shape (n_rows, n_columns)
            Rows to score on, preferably not those seen in `fit`.
        y : None
            Ignored.

        Returns
        -------
        float
            A number's error counts in its column's standard deviations, and a wrong level as 1.
        """
        reading = self._read(X)
        truth, hidden = reading.numbers, ~np.isnan(reading.numbers)
        if not hidden.any():
            raise ValueError("X has no observed cells to score on: every value is missing.")
        hidden[hidden] = hidden_cells(cells_of_numbers(truth))
        model = Estimates(self._learned).with_effects(GroupEffects.unshared)
        filled = fill(model, model.encoding.without(self._rows(reading), hidden))
        columns = zip(reading.modelled.values(), filled.T, truth.T, hidden.T, strict=True)
        errors = np.concatenate([codec.errors(a[at], b[at]) for codec, a, b, at in columns])
        return -float(linalg.norm(errors) / np.sqrt(len(errors)))

    @property
    def column_errors_(self) -> pd.DataFrame:
        """Each filled column's error on held-out cells, beside that of a plain fill."""
        check_is_fitted(self)
        if self._errors is None:
            labels = list(compress(self.column_kinds_, self._is_filled()))
            self._errors = column_errors(self._learned, labels)
        return self._errors.copy()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = False
        return tags

    def _adopt(self, fit: TableFit) -> None:
        labels = range(len(fit.codecs)) if fit.labels is None else fit.labels
        kinds = {label: codec.kind for label, codec in zip(labels, fit.codecs, strict=True)}
        self.__dict__.update(
            _learned=fit,
            _errors=None,
            completer_=fit.completer,
            column_kinds_=kinds,
            n_features_in_=len(kinds),
        )

    def _is_filled(self) -> list[bool]:
        return [not isinstance(codec, Skipped) for codec in self._learned.codecs]

    def _names_out(self, names: np.ndarray) -> np.ndarray:
        flags = "missingindicator_" + names[self._is_filled()][self._learned.had_gaps]
        return np.append(names, flags) if self.add_indicator else names

    def _unbounded(self, reading: Reading) -> tuple[int, ...]:
        """The columns that do without the bounds that are read off the data."""
        named = () if self.bounds in (None, "auto") else self.bounds
        return tuple(
            column
            for column, (at, codec) in enumerate(reading.modelled.items())
            if isinstance(codec, Numbers) and (self.bounds is None or reading.label(at) in named)
        )

    def _rows(self, reading: Reading) -> TableRows:
        return read_rows(reading, self._learned.groupings, self._learned.seen)

    def _read(self, X: Any, in_fitted_order: bool = False) -> Reading:
        labels, table = self._learned.labels, MixedTable.of(X)
        positions = np.arange(self.n_features_in_)
        if table.labels is None or labels is None:
            require_width(self, table.shape[1])
        elif in_fitted_order:
            table = table.select(find_columns(table.labels, labels))
        else:
            positions = find_columns(table.labels, labels)
        return Reading.of(table, self._learned.codecs, positions)


def observed_and_drawn(
    imputer: TableImputer, X: Any, n_draws: int, random_state: Any
) -> tuple[dict[Any, pd.Series], dict[Any, pd.Series]]:
    """Return both, by label, for each filled column that has gaps. Levels come as a category."""
    check_parameter("n_draws", n_draws)
    rng, reading = np.random.default_rng(draw_seed(random_state)), imputer._read(X)
    model, rows = Estimates(imputer._learned), imputer._rows(reading)
    draws = np.array([draw(model, rows, rng).T[reading.gaps.T] for _ in range(n_draws)])
    observed, drawn = dict[Any, pd.Series](), dict[Any, pd.Series]()
    ends = np.cumsum(reading.gaps.sum(axis=0))
    columns = reading.modelled.items(), reading.numbers.T, np.split(draws, ends[:-1], axis=1)
    for (at, codec), given, own in zip(*columns, strict=True):
        for values, found in (given[~np.isnan(given)], observed), (own.ravel(), drawn):
            if isinstance(codec, Levels):
                values = pd.Categorical.from_codes(values.astype(int), codec.levels)
            if own.size:
                found[reading.label(at)] = pd.Series(values)
    return observed, drawn
