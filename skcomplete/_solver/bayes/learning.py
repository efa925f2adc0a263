"""What is learned from fitted lines: the noise, the line weights and both priors."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._lowrank.frozen import Frozen
from ..._lowrank.noise import (
    MIN_NOISE,
    column_strengths,
    likeliest_t_dof,
    line_weights,
    next_noise,
    noise_floor,
    row_weights,
    t_dof_evidence,
    usual_variance,
)
from ..._lowrank.regression import Solved
from .prior import LineSums
from .state import State

# Even with more unknowns than cells, this share of the cells counts as left over.
MIN_RESIDUAL_DOF_SHARE = 1e-3


class Sweep(NamedTuple):
    state: State
    residual: float  # root mean square on the anchors, with no line excused by its weight
    row_residual: float  # the same before the columns were regressed
    misfits: np.ndarray  # each column's squared residuals over their number
    residual_dof: np.ndarray  # each column's cells beyond those it needs
    residual_dof_share: float  # the share of all cells that is left over
    fitted_noise: float  # the noise variance that the residuals show, before any floor
    errors: np.ndarray  # on the hidden cells, before the columns were regressed

    @property
    def has_none_to_spare(self) -> bool:
        """Whether the fit is nearly exact, and its lines take most of the cells to determine."""
        return self.state.point_estimates and self.residual_dof_share < 1 / 2

    @property
    def excused(self) -> float:
        """The mean squared residual over the noise. Above 1, weights explain misfits away."""
        return self.residual**2 / self.fitted_noise


class RowSums(NamedTuple):
    lines: LineSums
    t_dof_evidence: np.ndarray
    energy: float  # squared residuals, by the columns' weights

    @classmethod
    def of(
        cls,
        solved: Solved,
        frozen: Frozen,
        features: np.ndarray,
        counts: np.ndarray,
        t_dof: float,
        n_in_all: int,
    ) -> tuple[np.ndarray, "RowSums"]:
        """Return the rows' weights, which are all the same if ``t_dof`` is 0, and the sums."""
        distances, anchors = (solved.energies + solved.penalties) / frozen.noise, counts > 0
        point_estimates = solved.inverses is None
        weights = row_weights(counts, distances, t_dof, point_estimates) if t_dof else 1.0 * anchors
        effective_dof = solved.effective_dof(frozen.ridge, counts, frozen.center)
        return weights, cls(
            LineSums.of(features, solved, frozen.noise * anchors, weights, counts, effective_dof),
            t_dof_evidence(counts[anchors], distances[anchors], n_in_all),
            float(solved.energies @ anchors),
        )


class ColumnFit(NamedTuple):
    means: np.ndarray
    covariances: np.ndarray | None
    energies: np.ndarray
    effective_dof: np.ndarray
    lines: LineSums
    counts: np.ndarray


def learn(
    state: State, rows: RowSums, columns: ColumnFit, errors: list[np.ndarray], rounding: float
) -> Sweep:
    """``rounding`` is the least mean square that the energies can show."""
    noise, center, counts = state.noise, state.center, columns.counts
    anchors, strengths = state.anchors & (counts > 0), column_strengths(state.weights)

    # `expected` is E[SSE] of each column: its squared residuals, and s2 for each degree of
    # freedom that the fit took. `energies` hold the rows' part of that, but for point estimates.
    n_cells, energies = max(float(counts @ anchors), 1.0), columns.energies
    effective_dof = rows.lines.effective_dof + columns.lines.effective_dof
    residual_dof_share = max(1 - effective_dof / n_cells, MIN_RESIDUAL_DOF_SHARE)
    weights = state.weights * anchors
    if state.point_estimates:  # REML: s2 = SSE / (N - dof)
        level = max(float(weights @ energies) / (n_cells * residual_dof_share), MIN_NOISE)
        taken = columns.effective_dof + counts * rows.lines.effective_dof / n_cells
        expected = energies + level / state.weights * taken
        by_row, by_column = np.array([rows.energy, energies @ anchors]) / n_cells
    else:
        expected = energies + noise * strengths * columns.effective_dof
        level = next_noise(noise, float(weights @ expected) / n_cells, residual_dof_share)
        by_row, by_column = (
            np.array([rows.energy, expected @ anchors]) / n_cells * residual_dof_share
        )
    row_residual, residual = np.sqrt([max(by_row, rounding), max(by_row, by_column, rounding)])

    evidence = t_dof_evidence(counts[anchors], expected[anchors] / level, int(anchors.sum()))
    weights = state.weights
    if state.weighted:
        t_dof = likeliest_t_dof(evidence)
        weights = line_weights(counts, expected / level, t_dof, state.point_estimates)
    # The common noise is that of the typical line. Were it the columns' harmonic mean, as the
    # prior has it, one constant column would drive it to zero.
    column_weight = row_weight = 1.0
    if not state.point_estimates and rows.lines.weight > 0 and anchors.any():  # not NaN
        column_weight = 1 / usual_variance(1 / weights[anchors])
        row_weight = rows.lines.weight / rows.lines.n_lines
    state = replace(
        state,
        means=columns.means,
        covariances=columns.covariances,
        weights=weights / column_weight,
        row_prior=state.row_prior.learn(rows.lines, state.row_ridge() / noise, center),
        column_prior=state.column_prior.learn(columns.lines, state.column_ridge() / noise, center),
        noise=max(level / column_weight / row_weight, noise_floor(float(residual))),
        row_t_dof=likeliest_t_dof(rows.t_dof_evidence),
    )
    misfits, residual_dof = expected / np.maximum(counts, 1), counts - columns.effective_dof
    fit = float(residual), float(row_residual), misfits, residual_dof, residual_dof_share
    return Sweep(state, *fit, state.noise, np.concatenate(errors, dtype=float))
