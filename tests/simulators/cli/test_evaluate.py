import json
import os
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

from controller.errors import InputError
from simulators.cli.evaluate import app
from tests.support import mebrat

A_DAY = ("goda-warke", "--start", "11-01", "--days", "1")
PUBLISHED = {"cost", "fuel_l", "genset_starts", "demand_kwh", "unserved_kwh", "critical_unserved_kwh"}


def test_json_has_the_published_names_and_is_the_same_in_every_run():
    arguments = ("evaluate", *A_DAY, "--strategy", "look-ahead", "--seed", 3, "--json")
    first, second = (mebrat(*arguments, env=os.environ | {"PYTHONHASHSEED": seed}) for seed in "12")
    assert first.returncode == 0, first.stderr
    assert json.loads(first.stdout).keys() >= PUBLISHED
    assert first.stdout == second.stdout


def test_it_compares_all_four_in_a_table_and_a_plot_with_a_progress_bar(tmp_path):
    plot = tmp_path / "plot.svg"
    result = CliRunner().invoke(app, [*A_DAY, "--plot", str(plot)], env={"FORCE_COLOR": "1", "TERM": "xterm"})
    assert result.exit_code == 0
    assert "Above the bound" in result.stdout
    assert "100%" in result.stderr
    words = " ".join(ElementTree.parse(plot).getroot().itertext())
    for strategy in ("load-following", "cycle-charging", "look-ahead", "perfect-foresight"):
        assert strategy in words


def test_several_strategies_are_keyed_by_name():
    options = ["--strategy", "Cycle-Charging", "--strategy", "load-following, perfect-foresight", "--json"]
    found = json.loads(CliRunner().invoke(app, [*A_DAY, *options]).stdout)["strategies"]
    assert list(found) == ["cycle-charging", "load-following", "perfect-foresight"]
    assert all(figures.keys() >= PUBLISHED for figures in found.values())


@pytest.mark.parametrize(
    ("option", "value", "cure"),
    [
        ("--strategy", "lookahead", "look-ahead"),
        ("--start", "02-29", "Write MM-DD"),
        ("--start", "31-01", "Write MM-DD"),
        ("--start", "November", "Write MM-DD"),
        ("--days", "0", "1 to 366"),
        ("--days", "100000", "1 to 366"),
        ("--plot", "plot.png", ".svg"),
        ("--plot", "no/such/plot.svg", "folder that exists"),
    ],
)
def test_bad_input_names_the_option_and_the_cure(option, value, cure):
    with pytest.raises(InputError, match=f"^{option}: .*{cure}"):
        CliRunner().invoke(app, ["menko-toli", option, value], catch_exceptions=False)
