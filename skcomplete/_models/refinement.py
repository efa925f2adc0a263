"""What a wide table gets beyond its low-rank model: a mixture, and bounds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._kernels.blocks import Blocks, RawBlock
from .._lowrank import Model
from .._solver import TABLE_DENSITY, HeldOut, Settings
from .bounds import own_bounds, shared_bounds
from .mixture.average import Mixture
from .mixture.selection import observed_share, select_mixture


@dataclass(frozen=True)
class Refinement:
    bounds: np.ndarray | None = None  # the lowest and the highest estimate of each column
    mixture: Mixture | None = None
    tempers: bool = False  # whether unsure estimates are pulled back to their column's level


def refine(
    raw: Blocks[RawBlock],
    model: Model,
    settings: Settings,
    held_out: HeldOut | None,
    gap_model: str,
    unbounded: Sequence[int],
) -> tuple[Model, Refinement, HeldOut | None]:
    """With ``value_range="auto"``, the model gives up its one range for bounds on each column.

    The ``unbounded`` columns get none. The held-out cells come back with the estimates of whichever
    model fills the gaps.
    """
    mixture, has_units = None, bool(np.ptp(model.columns.scales))
    # A mixture knows nothing of a given rank, so one would blind a search over it.
    may_choose = gap_model == "auto" and settings.rank is None and settings.center
    if may_choose or gap_model == "mixture":
        mixture, held_out = select_mixture(raw, model, held_out, settings.seed, not may_choose)
    is_exact = model.is_exact and mixture is None
    tempers = mixture is None and not is_exact and has_units  # mixed units come with far values
    if settings.value_range != "auto":
        return model, Refinement(None, mixture, tempers), held_out
    bounds = None
    if not is_exact:
        if has_units or observed_share(raw) >= TABLE_DENSITY:
            bounds = own_bounds(raw, model.value_range)
        else:
            bounds = shared_bounds(min(raw.collect(_lowest)), model.value_range, model.n_columns)
        bounds[:, list(unbounded)] = [[-np.inf], [np.inf]]
    return replace(model, value_range=None), Refinement(bounds, mixture, tempers), held_out


def _lowest(block: RawBlock) -> float:
    return float(block.cells.values.min(initial=np.inf))
