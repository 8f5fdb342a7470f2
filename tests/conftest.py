import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

SHARED = Path(os.environ.get("SPOOF_PIPELINE_TEST_DATA", Path(__file__).parents[2] / "shared"))


@pytest.fixture(scope="session", autouse=True)
def _one_worker():
    """Tests run side by side already. A command in a process of its own keeps the real default."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("spoof_pipeline.execution.pools.machine_limit", lambda: 1)
        yield


def _shared(name):
    if not (SHARED / name).is_dir():
        pytest.skip(f"needs `{name}/` under SPOOF_PIPELINE_TEST_DATA; it may not be redistributed")
    return SHARED / name


@pytest.fixture(scope="session")
def real_data():
    """The folder of real feeds and their truth files."""
    return _shared("data")


@pytest.fixture(scope="session")
def reference():
    """The folder of model values found by direct minimisation and quadrature."""
    return _shared("reference")
