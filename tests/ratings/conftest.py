import pytest

from tests.ratings.tables import fit, make_ratings


@pytest.fixture
def train():
    return make_ratings()[0]


@pytest.fixture
def unseen():
    return make_ratings()[1]


@pytest.fixture(scope="session")
def model():
    """Fitted on `train` and shared, so not to be changed."""
    return fit(make_ratings()[0])
