from pathlib import Path

import pytest

from controller.errors import MebratError
from controller.state_dir import default_state_dir, locked


@pytest.fixture(autouse=True)
def home(monkeypatch):
    monkeypatch.delenv("MEBRAT_STATE_DIR", raising=False)
    monkeypatch.setenv("XDG_STATE_HOME", "/states")


def test_only_the_installed_site_gets_the_installed_records():
    assert default_state_dir("gode", Path("/etc/mebrat")) == Path("/var/lib/mebrat")
    assert default_state_dir("gode", Path("/home/installer")) == Path("/states/mebrat/gode")


@pytest.mark.parametrize(("site_id", "folder"), [("..", "%2E%2E"), ("a/b", "a%2Fb"), ("መብራት", "መብራት")])
def test_a_sites_id_stays_one_folder(site_id, folder):
    assert default_state_dir(site_id) == Path("/states/mebrat", folder)


def test_a_file_in_its_place_is_explained(tmp_path):
    (tmp_path / "state").touch()
    with pytest.raises(MebratError, match="--state-dir"), locked(tmp_path / "state"):
        pass
