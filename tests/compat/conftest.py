from pathlib import Path

import pytest

from tests.compat.record import unpack

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/stored.zip"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture
def files(release, tmp_path):
    """A copy of the files that the release stored."""
    return unpack(release, tmp_path / "files")
