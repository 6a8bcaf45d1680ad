import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("quick")

PROJECT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def project():
    return PROJECT


@pytest.fixture(scope="session")
def real_data():
    """The folder of public recordings. Without it a test skips, except in CI, where it fails."""
    folder = Path(os.environ.get("NEURODYN_TEST_DATA", PROJECT.parent / "shared" / "data"))
    if not folder.is_dir():
        message = f"no real data in {folder}; set NEURODYN_TEST_DATA"
        if os.environ.get("CI"):
            pytest.fail(message)
        pytest.skip(message)
    return folder.resolve()


@pytest.fixture
def rng():
    return np.random.default_rng(0)
