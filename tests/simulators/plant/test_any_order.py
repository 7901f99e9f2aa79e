"""Seeded runs of every disturbance and control in any order. Nothing may break, and power must add up."""

from math import isfinite
from random import Random
from typing import get_args

import pytest

from controller.signals import CONTROLS
from controller.site import bundled_sites
from simulators.plant.disturbances import mistake, sources_for
from simulators.plant.setup import Disturbance, DisturbanceKind
from tests.simulators.plant.bench import plant_at, run

MENDS = ("turbine-hand-start", "inverter-hand-start", "genset-hand-start")


def strike(plant, random):
    layout, feeder = plant.machines.layout, random.choice(list(plant.site.feeders))
    kind = random.choice([*get_args(DisturbanceKind), *MENDS * 4])
    value = random.choice([0, 50]) if kind == "outside-grid" else random.choice([0.5, 3, 20])
    source = random.choice(["", *sources_for(layout, kind)])
    event = Disturbance(kind=kind, value=value, feeder=feeder, source=source)
    if not mistake(layout, event):
        plant.disturb(event)
    control = random.choice([name for name in CONTROLS if not name.startswith("relay.")])
    plant.actuate(control, random.choice([None, 0, 1, 1, 30]), random.choice(["", *layout.machines]))
    plant.switch(feeder, random.random() < 0.6)


def fuzz(name, seed, rounds):
    random = Random(seed)
    plant = plant_at(name, dead_bus=seed % 5 == 4, turbine_running=seed % 5 != 3)
    for _ in range(rounds):
        strike(plant, random)
        state = run(plant, random.choice([0.3, 2.3, 12.3]) - plant.now_s % 0.5 + 0.5)
        powers_kw = (state.load_kw, state.hydro_kw, state.ballast_kw, state.genset_kw, state.inverter_kw)
        assert all(map(isfinite, powers_kw))
        assert 0 <= state.frequency_hz < 95
        assert 0 <= state.gate_pct <= 100
        if plant.machines.layout.has_input and state.input_connected and not state.grid_kw:
            source = plant.machines.ac_input.source.state
            given_kw = source.hydro_kw - source.ballast_kw + source.genset_kw
            assert given_kw == pytest.approx(max(state.input_kw, given_kw * (given_kw <= 0)), abs=1)


@pytest.mark.parametrize("name", bundled_sites())
def test_the_plant_survives(name):
    fuzz(name, seed=len(name), rounds=60)
