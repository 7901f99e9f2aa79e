import pytest

from tests.controller.operator.harness import bundled, make_rig, running


@pytest.fixture
async def bench(tmp_path):
    """Menko Toli on a healthy morning, with its page served on loopback."""
    async with running(make_rig(bundled()), tmp_path) as started:
        yield started
