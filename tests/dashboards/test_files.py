"""The committed files: current, well formed, and consistent with each other."""

import json
import re

import pytest
import yaml
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.plugins import register_default_plugins
from grafana_foundation_sdk.models import expr
from grafana_foundation_sdk.models.dashboard import Dashboard

from controller.control.sequences.genset import Phase
from dashboards.files import generate
from tests.dashboards.grafana import BOARDS, FOLDER, RULES, columns_of, panel_named

# The newer format is not read by Grafana 11 and earlier.
pytestmark = pytest.mark.filterwarnings("ignore:Prefer using dashboardv2")
each_board = pytest.mark.parametrize("board", BOARDS.values(), ids=BOARDS)


def test_the_committed_files_are_what_the_code_generates():
    committed = {path: path.read_text() for path in FOLDER.rglob("*.json")}
    generated = generate()
    stale = [path.name for path in committed.keys() | generated if committed.get(path) != generated.get(path)]
    assert not stale, "run: python -m dashboards"


def test_the_addresses_of_the_dashboards_never_change():
    names = ["battery", "devices", "fleet", "genset", "overview", "plan", "quality", "renewables"]
    assert [board["uid"] for board in BOARDS.values()] == [f"mebrat-{name}" for name in names]


def keys_lost(given, kept):
    if isinstance(given, list):
        return {key for pair in zip(given, kept, strict=True) for key in keys_lost(*pair)}
    if isinstance(given, dict):
        inner = (keys_lost(value, kept[key]) for key, value in given.items() if key in kept)
        return {key for key in given if key not in kept}.union(*inner)
    return set()


def unknown_keys(model, document):
    """Grafana's own models drop a key that their schema lacks, and refuse a wrong choice."""
    register_default_plugins()
    return keys_lost(document, json.loads(json.dumps(model.from_json(document), cls=JSONEncoder)))


@each_board
def test_grafanas_models_know_every_key(board):
    assert unknown_keys(Dashboard, board) == set()


def test_a_misspelt_panel_option_would_be_noticed():
    misspelt = json.dumps(BOARDS["mebrat-overview"]).replace("lineWidth", "lineWidht")
    assert unknown_keys(Dashboard, json.loads(misspelt)) == {"lineWidht"}


@each_board
def test_panels_fill_the_grid_without_overlap(board):
    places = [panel["gridPos"] for panel in board["panels"]]
    cells = [(p["y"] + y, p["x"] + x) for p in places for y in range(p["h"]) for x in range(p["w"])]
    assert sorted(cells) == [(y, x) for y in range(max(cells)[0] + 1) for x in range(24)]
    assert len({panel["id"] for panel in board["panels"]}) == len(places)


@each_board
def test_overrides_variables_and_links_name_things_that_exist(board):
    for panel in board["panels"]:
        columns = {column for target in panel["targets"] for column in columns_of(target["query"])}
        for step in panel.get("transformations", []):
            columns |= {"site", *step["options"].get("renameByName", {}).values()}
        overridden = {override["matcher"]["options"] for override in panel["fieldConfig"]["overrides"]}
        assert overridden <= columns, panel["title"]
    text = json.dumps(board)
    used = set(re.findall(r"\$\{?(?!__|tag_|col\b|timeFilter)(\w+)", text))
    assert used == {variable["name"] for variable in board["templating"]["list"]}
    assert set(re.findall(r"/d/([\w-]+)", text)) <= BOARDS.keys()


def colours_of(panel):
    (mapping,) = panel["fieldConfig"]["defaults"]["mappings"]
    return {state: shown["color"] for state, shown in mapping["options"].items()}


@each_board
def test_each_state_of_a_timeline_has_its_own_colour(board):
    for colours in (colours_of(panel) for panel in board["panels"] if panel["type"] == "state-timeline"):
        assert len(set(colours.values())) == len(colours) > 1


def test_every_phase_of_the_genset_has_a_colour():
    assert colours_of(panel_named("mebrat-genset", "Sequence")).keys() == set(Phase)


@each_board
def test_the_site_chooser_says_how_far_back_to_look(board):
    (chooser,) = (variable for variable in board["templating"]["list"] if variable["name"] == "site")
    assert "WHERE time > '2020-" in chooser["query"]


def test_rules_and_dashboards_use_the_provisioned_datasource():
    (source,) = yaml.safe_load((FOLDER / "provisioning/datasources/mebrat.yaml").read_text())["datasources"]
    assert {board["templating"]["list"][0]["current"]["value"] for board in BOARDS.values()} == {
        source["uid"]
    }
    assert {rule["data"][0]["datasourceUid"] for rule in RULES.values()} == {source["uid"]}


@pytest.mark.parametrize("rule", RULES.values(), ids=RULES)
def test_a_rule_is_a_chain_from_its_query_to_its_condition(rule):
    query, reduce, threshold = (step["model"] for step in rule["data"])
    assert (reduce["expression"], threshold["expression"]) == (query["refId"], reduce["refId"])
    assert rule["condition"] == threshold["refId"]
    assert unknown_keys(expr.TypeReduce, reduce) | unknown_keys(expr.TypeThreshold, threshold) == set()
    for label in re.findall(r"\$labels\.(\w+)", rule["annotations"]["summary"]):
        assert f'"{label}"' in query["query"].rpartition("GROUP BY")[2]
