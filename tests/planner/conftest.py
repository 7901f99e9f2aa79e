import json
import shlex
import sys
from typing import NamedTuple

import pytest

from controller.cli.main import main


class Ran(NamedTuple):
    status: int
    output: str
    messages: str

    @property
    def facts(self):
        assert self.output, self.messages
        return json.loads(self.output)


@pytest.fixture
def run_plan(monkeypatch, capsys, tmp_path):
    """`mebrat plan` in this process and an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(arguments):
        monkeypatch.setattr(sys, "argv", ["mebrat", "plan", *shlex.split(arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Ran(stop.value.code or 0, *capsys.readouterr())

    return run
