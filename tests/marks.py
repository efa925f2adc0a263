"""Keep a few cases of a long parametrisation in `make test`."""

import pytest


def slow(*values):
    """Return these values of one parameter, for `make test-slow` alone."""
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]
