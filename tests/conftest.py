import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.get_closest_marker("long") is None)


@pytest.fixture(scope="session")
def reference_data():
    """The folder of recordings and real series, which are not part of the repository."""
    folder = os.environ.get("MEBRAT_REFERENCE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set MEBRAT_REFERENCE_DATA to the folder that holds captures/ and series/")
    return Path(folder)
