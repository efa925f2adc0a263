"""What each kind of estimator learns. These fields are stored: see `storage/schema.py`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..._inputs.layout import Layout
from ..._inputs.mixed.codecs import ColumnCodec
from ..._inputs.mixed.features import FeatureTable
from ..._inputs.mixed.terms import Terms
from ..._kernels.cells import Cells
from ..._lowrank import Model, Rows
from ..._models.groups import GroupEffects
from ..._models.ranking.blend import Blend
from ..._models.ranking.choices import Choices
from ..._models.refinement import Refinement
from ..._models.series.model import SeriesModel
from ..._models.trees.forest import Correction, Forest


@dataclass(frozen=True)
class Axes:
    """A row's coordinates are ``((offset, factors) - origin) @ matrix``."""

    origin: np.ndarray
    matrix: np.ndarray


@dataclass(frozen=True)
class CompleterFit:
    """A completer's model, and what it reports of the table that it was fitted on."""

    model: Model
    refinement: Refinement
    labels: pd.Index | None  # of the columns
    zero_share: float  # of the observed values
    row_factors: np.ndarray
    row_support: np.ndarray
    n_sweeps: int
    history: list[dict[str, Any]]  # The keys of its entries are public.
    held_out_error: float = np.nan
    baseline_error: float = np.nan
    # Those two, under other values of `untrusted`.
    fallback_errors: dict[str, tuple[float, float]] = field(default_factory=dict)
    # Formats 1 to 3 have neither of these.
    row_offsets: np.ndarray | None = None  # in the solver's units
    axes: Axes | None = None  # of the scores


@dataclass(frozen=True)
class Effects:
    """A regression of the users' or the items' parameters on their features."""

    terms: Terms
    coefficients: np.ndarray  # of the constant, then of each term
    covariance: np.ndarray  # packed: what the features leave open


@dataclass(frozen=True)
class Described:
    """The features of every user, or of every item, and what they say of a new one."""

    table: FeatureTable
    effects: Effects


@dataclass(frozen=True)
class CatalogueSnapshot:
    """The ids of a long table, each user's factors, and the ratings with a row for each user."""

    users: pd.Index
    items: pd.Index
    rows: Rows | None  # None without a completer.
    # NaN is a pair without a rating. After a regressor's fit on Dask they stayed on the workers.
    ratings: Cells | None
    until_refit: int  # new ratings
    extremes: tuple[float, float]  # No rating so far was outside them.
    zone_may_be_lost: bool  # Dates without a time zone may be zoned ones, in UTC.
    user_features: Described | None = None
    item_features: Described | None = None
    events: Cells | None = None  # of each user, if times or repeats count
    time_kind: str | None = None
    weight_unit: float | None = None  # the rating's weight that the completer takes for 1


@dataclass(frozen=True)
class Ranking:
    """What users choose, and how the values of y were read."""

    choices: Choices
    n_placed: int  # The items after these came with `partial_fit`.
    feedback: str  # The words are public.
    mean: float  # of the ratings
    spread: float
    blend: Blend | None  # Without one, as in format 2, `choices` rank alone.


@dataclass(frozen=True)
class RatingsFit:
    """A fitted completer of users by items, and what ties it to a long table."""

    completer: Any  # An estimator, which stores itself; None for a ranking without ratings.
    catalogue: CatalogueSnapshot
    layout: Layout
    ranking: Ranking | None = None


@dataclass(frozen=True)
class TableRows:
    """Some rows of a table of mixed columns."""

    numbers: np.ndarray  # one for each cell of the columns that are filled, as its codec reads it
    groups: np.ndarray  # the row's level in each grouping, or -1
    counted: np.ndarray  # those of the numbers that are in the groups' means; the others are NaN

    def take(self, at: np.ndarray) -> "TableRows":
        return TableRows(self.numbers[at], self.groups[at], self.counted[at])

    def with_numbers(self, numbers: np.ndarray) -> "TableRows":
        return TableRows(numbers, self.groups, self.counted)


@dataclass(frozen=True)
class Grouping:
    """A column whose many levels explain other columns."""

    column: int  # among all of the fit
    filled_as: int | None  # its place among those that are filled, if it is
    levels: pd.Index
    effects: GroupEffects


@dataclass(frozen=True)
class Part:
    """Linked columns of a table's matrix."""

    completer: Any  # An estimator, which stores itself.
    columns: np.ndarray


def _nothing() -> np.ndarray:
    return np.empty(0, int)


@dataclass(frozen=True)
class TableFit:
    """How a table's columns become a matrix, and the models of that."""

    completer: Any  # of the largest part
    labels: pd.Index | None
    codecs: tuple[ColumnCodec, ...]
    max_indicated: int  # A column of more levels has no indicators.
    groupings: tuple[Grouping, ...] = ()
    seen: np.ndarray = field(default_factory=_nothing)  # with groupings: sorted rows' fingerprints
    # The next four count the columns that are filled.
    had_gaps: np.ndarray = field(default_factory=_nothing)
    unbounded: tuple[int, ...] = ()
    in_relations: np.ndarray = field(default_factory=_nothing)  # exact ones
    lowest: np.ndarray = field(default_factory=_nothing)  # -inf for levels, and without bounds
    # The next two describe the matrix.
    centres: np.ndarray = field(default_factory=_nothing)
    scales: np.ndarray = field(default_factory=_nothing)
    parts: tuple[Part, ...] = ()
    corrections: tuple[Correction | None, ...] = ()  # for each column of numbers or ranks
    forests: tuple[Forest, ...] = ()  # for each of the others, unless it is the only column
    sample: TableRows | None = None


@dataclass(frozen=True)
class SeriesFit:
    model: SeriesModel
    labels: pd.Index | None  # of the columns, any time column among them
    time_column: str | None
    step: tuple[int, str] | None  # between the rows' times
