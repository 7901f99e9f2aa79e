"""Sites with more than one inverter, genset or turbine."""

import pytest

from controller.control.orders import Action, Order
from controller.control.status import Finding
from simulators.plant.setup import Disturbance, Start
from tests.simulators.days import make_rig


def tcp(port):
    return {"kind": "tcp", "address": f"127.0.0.1:{port}"}


TWO_INVERTERS = {
    "buses": {"second": tcp(15099)},
    "devices": {"inverter-2": {"profile": "sunspec", "bus": "second", "roles": ["inverter"]}},
}
TWO_GENSETS = {
    "genset": None,
    "gensets": {"small": {"rated_kw": 30}, "large": {"rated_kw": 70}},
    "control": {"strategy": "load-following"},
    "devices": {
        "genset": {"source": "small"},
        "genset-governor": {"source": "small"},
        "panel-2": {"profile": "dse-gencomm", "bus": "genset", "unit": 12, "source": "large"},
        "governor-2": {"profile": "genset-governor", "bus": "genset", "unit": 13, "source": "large"},
    },
}
HALF = {"rated_kw": 4.15, "net_head_m": 9.3, "design_flow_m3s": 0.081, "inertia_s": 1.0, "water_time_s": 0.5}
TWO_TURBINES = {
    "hydro": None,
    "turbines": {"east": HALF, "west": HALF},
    "buses": {"second": tcp(15099)},
    "devices": {
        "governor": {"source": "east"},
        "governor-2": {"profile": "hydro-governor", "bus": "second", "source": "west"},
    },
}


def run(rig, seconds):
    rig.run_until(rig.plant.now_s + seconds)
    return rig.plant.machines.states


def test_when_one_of_two_inverters_trips_the_other_carries_on_and_only_the_first_is_restarted():
    switched = []
    rig = make_rig(
        "menko-toli",
        9,
        20,
        Start(load_kw=18),
        TWO_INVERTERS,
        on_write=lambda write, _: switched.append(write[:2]),
    )
    run(rig, 10)
    rig.plant.disturb(Disturbance(kind="inverter-trip", source="inverter-2"))
    for _ in range(32):
        assert run(rig, 10)["inverter"].inverter_phase == "online"
    assert run(rig, 10)["inverter-2"].inverter_phase == "online"
    assert ("inverter", "inverter.run") not in switched
    assert rig.plant.state.frequency_hz == pytest.approx(50, abs=0.1)


@pytest.mark.parametrize(("load_kw", "running"), [(15, ["small"]), (45, ["large"]), (80, ["small", "large"])])
def test_the_smallest_gensets_that_carry_the_load_are_run(load_kw, running):
    rig = make_rig("goda-warke", 12, 20, Start(load_kw=load_kw, soc_pct=29), TWO_GENSETS)
    states = run(rig, 120)
    assert [name for name in ("small", "large") if states[name].genset_phase == "online"] == running
    assert sum(states[name].genset_kw for name in running) == pytest.approx(load_kw, rel=0.1)


def test_a_genset_that_will_not_start_is_replaced_and_stays_locked_out_across_a_restart():
    rig = make_rig("goda-warke", 12, 20, Start(load_kw=15, soc_pct=29), TWO_GENSETS)
    rig.plant.disturb(Disturbance(kind="crank-failures", value=3, source="small"))
    assert run(rig, 200)["large"].genset_phase == "online"
    rig.kill_controller()
    rig.start_controller()
    assert run(rig, 40)["large"].genset_phase == "online"
    assert rig.status.findings[Finding.GENSET_NO_START].startswith("small: ")
    rig.obey(Order(Action.RESET))
    run(rig, 2)
    assert Finding.GENSET_NO_START not in rig.status.findings


def test_when_one_of_two_turbines_trips_the_other_takes_the_load_and_the_first_comes_back():
    rig = make_rig("dillamo", 9, 20, Start(load_kw=2.5), TWO_TURBINES)
    run(rig, 30)
    rig.plant.disturb(Disturbance(kind="turbine-trip", source="west"))
    assert run(rig, 60)["east"].turbine_phase == "online"
    assert (rig.plant.state.feeders_closed["homes-south"], round(rig.plant.state.frequency_hz, 1)) == (
        True,
        50,
    )
    assert run(rig, 300)["west"].turbine_phase == "online"
