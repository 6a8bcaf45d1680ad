import json

import pytest


@pytest.fixture(scope="module")
def formats(real_data):
    return real_data / "formats"


@pytest.fixture(scope="module")
def expected(formats):
    return json.loads((formats / "expected.json").read_text())
