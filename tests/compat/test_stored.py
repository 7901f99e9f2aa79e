"""The site files, profiles, scenarios, store and state directory of each release read as they did."""

import json

from pytest import approx

from tests.compat.stored import readings


def changes(before, now, place=""):
    """Where a value that the release read is now missing or different. New keys are no change."""
    if isinstance(before, dict) and isinstance(now, dict):
        for key, value in before.items():
            yield from changes(value, now.get(key, "missing"), f"{place}/{key}")
    elif isinstance(before, list) and isinstance(now, list) and len(before) == len(now):
        for index, pair in enumerate(zip(before, now, strict=True)):
            yield from changes(*pair, f"{place}/{index}")
    elif now != (approx(before) if isinstance(before, float) else before):
        yield f"{place}: {before} is now {now}"


def changes_in(files):
    return list(changes(json.loads((files / "readings.json").read_text()), readings(files)))


def test_everything_that_a_release_stored_reads_as_it_did(files):
    assert changes_in(files) == []


def test_a_key_that_is_ignored_and_a_state_that_is_forgotten_are_caught(files, monkeypatch):
    site_file = files / "sites/gode.toml"
    site_file.write_text(site_file.read_text().replace("\naltitude_m", "\n# altitude_m"))
    monkeypatch.setattr("controller.runtime.saved_state.VERSION", 2)
    places = {change.partition(":")[0] for change in changes_in(files)}
    assert places >= {"/sites/gode.toml/site/altitude_m", "/state/mode", "/state/files_set_aside"}
