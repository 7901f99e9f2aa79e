"""Seeded storms of events against the whole loop. What is checked is what reached the plant."""

from collections import Counter
from contextlib import suppress
from random import Random

import pytest

from controller.control.orders import Action, Order
from controller.errors import InputError
from simulators.plant.setup import Disturbance, Start
from tests.simulators.days import make_rig
from tests.support import full_length

MIN_RUN_S, MIN_REST_S = 240, 90
INVERTER_RUN_BUDGET = 48  # Flash writes a day, in the SunSpec profile.
GENCOMM_KEYS = {key << 16 | 65535 - key for key in (35732, 35733)}  # Remote start, and its cancel.
QUICK = {
    "control": {
        "genset": {"min_run_s": MIN_RUN_S, "min_rest_s": MIN_REST_S, "stop_delay_s": 10, "cool_down_s": 10},
        "shedding": {"min_off_s": 20, "turn_s": 120},
    },
}
SMALL_BATTERY = {"battery": {"capacity_kwh": 60, "max_charge_kw": 100, "max_discharge_kw": 110}}


def strike(rig, random, operator):
    """One random event. An operator's orders and a dead relay board lawfully break the order of shedding."""
    site, plant = rig.site, rig.plant
    most_kw = site.inverter.rated_kw if site.inverter else site.hydro.rated_kw
    choices = [("load", random.uniform(0.05, 1.3) * most_kw)] * 4
    if site.pv:
        choices += [("pv", random.uniform(0, site.pv.rated_kw))] * 2
    if site.hydro:
        choices += [
            ("river", random.choice([0.02, 0.3, 1.5]) * site.hydro.design_flow_m3s),
            ("turbine-trip", 30),
        ]
        choices += [("ballast-loss", random.choice([0, 0, 0.5]))]
    if site.inverter and operator:
        choices += [("inverter-trip", random.choice([0, 120]))]
    if site.genset:
        choices += [("crank-failures", random.choice([1, 2]))]
    roll = random.random()
    if roll < 0.65:
        kind, value = random.choice(choices)
        plant.disturb(Disturbance(kind=kind, value=value, over_s=random.choice([0, 10, 40])))
    elif roll < 0.8:
        devices = [name for name in site.devices if operator or name != "relays"]
        rig.link.set_fault(random.choice(devices), random.choice(["silent", "frozen", "nonsense"]))
    elif roll < 0.92:
        for name in site.devices:
            rig.link.set_fault(name, None)
    elif operator and roll < 0.98:
        order = Order(random.choice(list(Action)), random.choice(list(site.feeders)), 120)
        with suppress(InputError):
            rig.obey(order)
    else:
        rig.kill_controller()
        rig.start_controller()


def storm(site, seed, duration_s, on_cycle=None, on_write=None, operator=False, soc_pct=(25, 60)):
    random = Random(seed)
    changes = QUICK | (SMALL_BATTERY if site == "goda-warke" else {})
    start = Start(soc_pct=random.uniform(*soc_pct))
    rig = make_rig(
        site, random.choice([2, 12]), random.uniform(0, 24), start, changes, seed, on_write=on_write
    )
    while rig.plant.now_s < duration_s:
        rig.run_until(rig.plant.now_s + random.choice([2, 15, 40, 90]), on_cycle)
        strike(rig, random, operator)
    return rig


def check_writes(site, writes):
    """Every write is within its range and its flash budget."""
    ranges = {"turbine.gate_pct": (0, 100), "pv.limit_pct": (0, 100)}
    for role, equipment in (("ballast", site.ballast), ("genset", site.genset), ("inverter", site.inverter)):
        if equipment:
            ranges[f"{role}.setpoint_w"] = (
                -1000 * equipment.rated_kw * (role == "inverter"),
                1000 * equipment.rated_kw,
            )
    assert writes
    for write in writes:
        low, high = ranges.get(write.control, (0, 1))
        assert write.value in GENCOMM_KEYS if write.control == "genset.run" else low <= write.value <= high, (
            write
        )
        assert write.reason, write
    assert sum(write.control == "inverter.run" for write in writes) <= INVERTER_RUN_BUDGET


def test_an_operator_at_the_stop_button_cannot_wear_out_the_inverters_flash_even_across_restarts():
    writes = []
    rig = make_rig("gode", on_write=lambda write, now_s: writes.append(write.control))
    for _ in range(40):
        for action in (Action.STOP, Action.RESET):
            rig.obey(Order(action))
            rig.run_until(rig.plant.now_s + 15)
        rig.kill_controller()
        rig.start_controller()
    assert writes.count("inverter.run") == INVERTER_RUN_BUDGET


class Watch:
    """Checks that no feeder is shed while one of lower priority is on, and notes when the genset runs."""

    def __init__(self):
        self.sheddings, self.edges = Counter(), []

    def __call__(self, rig):
        state, feeders = rig.plant.state, rig.site.feeders
        closed = state.feeders_closed
        shed = [name for name, feeder in feeders.items() if not closed[name] and not feeder.deferrable]
        self.sheddings.update(shed)
        first = min((feeders[name].priority for name in shed), default=99)
        lower = [name for name in feeders if closed[name] and feeders[name].priority > first]
        assert lower == [], (rig.now, shed)
        turning = state.genset_phase in ("warming", "online", "cooling")
        if turning != (len(self.edges) % 2 == 1):
            self.edges.append((rig.plant.now_s, state.genset_phase == "tripped" or not rig.plant.energised))

    def check_genset_cycles(self):
        for index in range(1, len(self.edges)):
            (since_s, forced_before), (until_s, forced) = self.edges[index - 1 : index + 1]
            if not forced and not forced_before:
                assert until_s - since_s >= (MIN_RUN_S if index % 2 else MIN_REST_S), self.edges


@pytest.mark.parametrize(
    ("site", "seed"),
    [
        ("goda-warke", 0),
        ("menko-toli", 10),
        ("dillamo", 10),
        *(full_length("goda-warke", seed) for seed in (1, 2, 3, 10, 11)),
        *(full_length(site, 11) for site in ("menko-toli", "dillamo")),
    ],
)
def test_a_storm_keeps_the_order_of_shedding_the_gensets_times_and_safe_writes(site, seed):
    """Seeds below 10 begin with a low battery."""
    watch, writes, low = Watch(), [], seed < 10
    soc_pct = (21, 25) if low else (25, 60)
    rig = storm(site, seed, 1800, watch, lambda write, now_s: writes.append(write), soc_pct=soc_pct)
    assert watch.edges if low else watch.sheddings, "the storm must start the genset, or cause shedding"
    watch.check_genset_cycles()
    check_writes(rig.site, writes)


def calm(rig):
    """Mend all that a storm may have broken, and press the buttons that the manual names."""
    site, plant = rig.site, rig.plant
    for name in site.devices:
        rig.link.set_fault(name, None)
    most_kw = site.inverter.rated_kw if site.inverter else site.hydro.rated_kw
    events = [("load", 0.2 * most_kw)]
    events += [("pv", 0.7 * site.pv.rated_kw)] if site.pv else []
    events += [("river", site.hydro.design_flow_m3s), ("ballast-loss", 0)] if site.hydro else []
    for kind, value in events:
        plant.disturb(Disturbance(kind=kind, value=value))
    for action in (Action.RESET, Action.AUTOMATIC, Action.RESUME_BLACK_START):
        rig.obey(Order(action))


@pytest.mark.parametrize(("seed", "duration_s"), [(20, 600), full_length(0, 1200), full_length(1, 1200)])
@pytest.mark.parametrize("site", ["goda-warke", "menko-toli", "dillamo", "gode"])
def test_a_storm_with_an_operator_has_safe_writes_and_the_power_returns_after_it(site, seed, duration_s):
    writes = []
    rig = storm(site, seed, duration_s, on_write=lambda write, now_s: writes.append(write), operator=True)
    calm(rig)
    rig.run_until(rig.plant.now_s + 600)
    state = rig.plant.state
    check_writes(rig.site, writes)
    assert state.feeders_closed["clinic"]
    assert rig.site.inverter is None or state.inverter_phase == "online"
    assert state.frequency_hz == pytest.approx(50, abs=0.3)
