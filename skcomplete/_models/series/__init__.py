from typing import NamedTuple


class Settings(NamedTuple):
    """The constants that predictions depend on. Models store them, so the defaults may change."""

    min_outage: int = 4  # gaps in a run
    whole_step: float = 0.8  # A step that lacks over this share is missing as a whole.
    spike: float = 5  # large steps from the neighbours: 11 standard deviations of white noise
    large_step: float = 0.9  # a quantile of the changes between neighbours
    spike_window: int = 5  # Its median ignores two spikes in a row.
    margin: int = 100  # gaps added at each end, where the cosine transform would mirror a cycle
    n_lags: int = 8  # of the preconditioner's autoregressions
    max_iter: tuple[int, int] = 300, 30  # of conjugate gradients, for a fill and for a draw
    tolerance: float = 1e-4  # They stop once a step moves the gaps by this share of their variance.
    n_draws: int = 20  # A std from so many is within about 16% of its limit.
    noise_steps: float = 12  # The noise near a gap is measured over about so many.
