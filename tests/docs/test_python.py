"""The page about Python: its example runs, and its names exist."""

import re
from importlib import import_module

from tests.docs.test_manual import ROOT, blocks, text_of

PAGE = ROOT / "docs" / "python.md"


def test_the_example_runs_and_more_pv_leaves_less_unserved(capsys):
    (example,) = blocks(PAGE, "python")
    exec(example, {})
    printed = capsys.readouterr().out
    small, middle, large = map(float, re.findall(r"(\d+) kWh unserved", printed))
    assert small > middle > large
    assert set(re.findall("^(?:PASS|FAIL)", printed, re.MULTILINE)) == {"PASS"}


def test_every_listed_name_exists_and_the_example_uses_no_other():
    rows = re.findall(r"^\| `([\w.]+)` \| (.*?) \|", text_of(PAGE), re.MULTILINE)
    listed = {(module, name) for module, names in rows for name in re.findall(r"\w+", names)}
    assert [(module, name) for module, name in listed if name not in vars(import_module(module))] == []
    used = set(re.findall(r"^from (\S+) import (\w+)$", text_of(PAGE), re.MULTILINE))
    assert used
    assert used <= listed
