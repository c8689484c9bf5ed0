import pytest

import sifield


@pytest.fixture(scope="session")
def model():
    return sifield.multiscaling(tau2=0.2, scale_ratio=64)


@pytest.fixture(scope="session")
def series(model):
    """4,096 correlation lengths."""
    return model.simulate(nt=2**18, rng=1)
