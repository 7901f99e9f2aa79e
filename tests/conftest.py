import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


# Started in the background, the suite ignores Ctrl-C. The programs that it starts must not inherit that.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--full-length", action="store_true", help="also run the cases marked full_length")


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "full_length: a long case of a test that also has a short one; the benchmarks run it"
    )


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--full-length"):
        config.hook.pytest_deselected(
            items=[item for item in items if item.get_closest_marker("full_length")]
        )
        items[:] = [item for item in items if not item.get_closest_marker("full_length")]
    items.sort(key=lambda item: item.get_closest_marker("long") is None)


@pytest.fixture(scope="session")
def reference_data():
    """The folder of recordings and real series, which are not part of the repository."""
    folder = os.environ.get("MEBRAT_REFERENCE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set MEBRAT_REFERENCE_DATA to the folder that holds captures/ and series/")
    return Path(folder)
