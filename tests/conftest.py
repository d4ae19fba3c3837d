import matplotlib
import pytest
from cohorts import model_of, reference
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, max_examples=20, deadline=None, database=None
)
settings.load_profile("seeded")


@pytest.fixture
def data():
    return reference("I")[0]


@pytest.fixture(scope="session")
def fitted():
    return model_of(reference("I")[0]).fit()


@pytest.fixture(scope="session")
def three():
    return model_of(reference("V")[0], 3).fit()
