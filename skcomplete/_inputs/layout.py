"""Which columns of a long table hold the users, the items and their features."""

import numbers
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from .containers import column_at
from .lazy import is_dask
from .leftovers import MIN_ROWS, UNNAMED
from .warn import ANY_SEPARATOR, separator_advice, show, warn

# What the two columns are often called.
USUAL_NAMES = {
    "user": re.compile(r"(user|customer)[ _.-]?(id)?", re.IGNORECASE),
    "item": re.compile(r"(item|movie|film|product)[ _.-]?(id)?", re.IGNORECASE),
}


class PairColumns(NamedTuple):
    """The positions of a table's user and item column."""

    user: int
    item: int


ROLES = PairColumns._fields
# Where a table has its user, its item, and any features or its times.
Columns = tuple[int, ...]


class Layout(NamedTuple):
    """The columns of the table seen in `fit`."""

    positions: PairColumns
    names: list[str | None]  # Empty for an array; None for a label that is no string.
    width: int
    user_features: tuple[int, ...] = ()
    item_features: tuple[int, ...] = ()
    time: int | None = None

    def name_of(self, role: str) -> str | None:
        """Of the "user" or the "item" column."""
        return self.names[getattr(self.positions, role)] if self.names else None

    def locate(self, table: Any, owner: str, *others: int) -> Columns:
        """Find the user, the item and any other columns in a table that `owner` was given.

        They are matched by name if both tables have names.
        """
        positions, names = (*self.positions, *others), column_names(table)
        if self.names and any(names) and names != self.names:
            wanted = [name for at in positions if (name := self.names[at]) is not None]
            if len(wanted) == len(positions):
                return tuple(_position_of(name, names, "The fitted column") for name in wanted)
        if self.time is not None and _width(table) == len(positions) == 2:
            return (0, 1) if positions[0] < positions[1] else (1, 0)
        if _width(table) != self.width:
            raise ValueError(
                f"X has {_width(table)} features, but {owner} is expecting {self.width} "
                "features as input. Without column names, X needs the columns it had in fit."
                + separator_advice(_first_texts(table))
            )
        return positions

    def locate_events(self, table: Any, owner: str, *, may_lack_times: bool = False) -> Columns:
        """Find the user, the item and any time. Only a table of two columns can lack the time."""
        if self.time is None or (may_lack_times and _width(table) == 2):
            return self.locate(table, owner)
        return self.locate(table, owner, self.time)

    def locate_sides(self, table: Any, owner: str) -> tuple[Columns, Columns]:
        """Find the user followed by the users' features, and the item followed by the items'."""
        user, item, *features = self.locate(table, owner, *self.user_features, *self.item_features)
        n_first = len(self.user_features)
        return (user, *features[:n_first]), (item, *features[n_first:])


def choose_layout(table: Any, user_column: Any, item_column: Any) -> Layout:
    """Resolve the two parameters: an integer is a position, anything else a name."""
    names, width = column_names(table), _width(table)
    if width < 2:
        shape = "" if is_dask(table) else f" (shape={table.shape})"
        raise ValueError(
            f"X has {width} feature(s){shape} while a minimum of 2 is required: "
            "a user column and an item column."
            + (separator_advice(_first_texts(table)) or ANY_SEPARATOR)
        )
    user = _choose(user_column, names, width, "user_column")
    item = _choose(item_column, names, width, "item_column")
    if user == item:
        raise ValueError(
            f"user_column={user_column!r} and item_column={item_column!r} are the same column."
        )
    return Layout(PairColumns(user, item), names, width)


def warn_of_unnamed_ids(layout: Layout) -> None:
    """A saved index is the first column, and so the users by default."""
    for role in ROLES:
        if (name := layout.name_of(role)) is not None and UNNAMED.fullmatch(name):
            warn(
                f"The {role} column of X, {show(name)}, has no header. If it is a saved index, "
                "read the file with index_col=0, or name the user_column and the item_column."
            )


def warn_of_doubtful_position(layout: Layout, role: str, n_ids: int, n_pairs: int) -> None:
    """A column that was chosen by position, as by default, may not be the one meant."""
    likely = [name for name in layout.names if name and USUAL_NAMES[role].fullmatch(name)]
    own = layout.name_of(role) or getattr(layout.positions, role)
    if likely and own not in likely:
        doubt = f"X also has a column {show(likely[0])}"
    elif not likely and layout.width > 2 and n_ids == n_pairs > MIN_ROWS:
        doubt = "no id occurs twice in it"
    else:
        return
    warn(
        f"The {role}s are taken from column {show(own)}, but {doubt}. "
        f"Name the right one with {role}_column=."
    )


def with_time(layout: Layout, time_column: Any) -> Layout:
    if time_column is None:
        return layout
    time = _choose(time_column, layout.names, layout.width, "time_column")
    if time in layout.positions:
        raise ValueError(f"time_column={time_column!r} is the user's or the item's column.")
    return layout._replace(time=time)


def with_features(layout: Layout, user_features: Any, item_features: Any) -> Layout:
    """Resolve the two lists of columns. No column may have two roles."""
    roles: dict[int, str] = dict(zip(layout.positions, ("user_column", "item_column"), strict=True))
    found: dict[str, Any] = {}
    for parameter, given in ("user_features", user_features), ("item_features", item_features):
        is_list = isinstance(given, Iterable | None) and not isinstance(given, str | Mapping)
        if not is_list or getattr(given, "ndim", 1) != 1:
            raise ValueError(
                f"{parameter} must be a list of X's columns, by name or position; got "
                f"{type(given).__name__}. Merge a separate table of features into X first."
            )
        for column in () if given is None else given:
            position = _choose(column, layout.names, layout.width, parameter)
            if position in roles:
                raise ValueError(
                    f"{parameter} lists column {show(column)}, which {roles[position]} has already."
                )
            roles[position] = parameter
        found[parameter] = tuple(at for at, role in roles.items() if role == parameter)
    return layout._replace(**found)


def _first_texts(table: Any) -> list:
    """Return the header and the first value of a table, where a wrong separator shows."""
    has_value = not is_dask(table) and 0 not in table.shape
    return [*column_names(table), *(column_at(table, 0).iloc[:1] if has_value else ())]


def column_names(table: Any) -> list[str | None]:
    return [str(name) if isinstance(name, str) else None for name in getattr(table, "columns", ())]


def _width(table: Any) -> int:
    return len(table.columns) if hasattr(table, "columns") else table.shape[1]


def _choose(column: Any, names: list, width: int, parameter: str) -> int:
    if isinstance(column, bool) or not isinstance(column, str | numbers.Integral):
        raise ValueError(f"{parameter} must be a column's name or position, got {column!r}.")
    if isinstance(column, str):
        return _position_of(column, names, parameter)
    if not -width <= int(column) < width:
        raise ValueError(f"{parameter}={column} is out of range: X has {width} columns.")
    return int(column) % width


def _position_of(name: str, names: list, what: str) -> int:
    if not any(names):
        raise ValueError(
            f"{what} {name!r} is a name, but X has no column names. "
            "Pass a DataFrame, or choose the column by position."
        )
    if names.count(name) != 1:
        problem = "occurs more than once" if name in names else "is not"
        advice = separator_advice(names)
        raise ValueError(f"{what} {name!r} {problem} among the columns of X, {names}.{advice}")
    return names.index(name)
