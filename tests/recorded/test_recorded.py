"""Every recording in this folder is a test. docs/recording.md says how to add one."""

from decimal import Decimal
from pathlib import Path

import pytest

from controller.devices.recording.file import load_recording
from tests.replay_bench import replayed

FOLDER = Path(__file__).parent


def as_displayed(value):
    """A display rounds, so a number is right to half of the last digit that was written down."""
    if isinstance(value, str):
        return value
    last_digit = min(Decimal(repr(value)).normalize().as_tuple().exponent, 0)
    return pytest.approx(value, abs=0.5 * 10**last_digit)


@pytest.mark.parametrize("way", ["read", "run"])
@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.toml")), ids=lambda path: path.stem)
def test_a_recording_gives_its_right_values(path, way):
    recording, traffic = load_recording(path)
    assert recording.right, "Under [right], give at least one value that the device's display showed."
    state = replayed(way, recording.profile, traffic, FOLDER, unit=recording.unit, variant=recording.variant)
    assert state.online, state.problem
    shown = {name: reading.value for name, reading in state.readings.items()}
    right = {name: as_displayed(value) for name, value in recording.right.items()} | dict.fromkeys(
        recording.empty
    )
    assert {name: shown.get(name) for name in right} == right
