import pytest

from controller.control.dispatch.input_limit import InputLimit, limit_input
from controller.control.layout import layout_of
from controller.control.sensing.observation import Observation
from controller.control.sources.reports import report_sources
from controller.site import load_site
from simulators.plant.setup import Start
from tests.simulators.days import make_rig


def seen_at(site, **readings):
    seen = Observation(inverter_online=True, **readings)
    return seen._replace(sources=report_sources(layout_of(site), seen))


@pytest.mark.parametrize(
    ("site", "devices", "limit_a"),
    [("solar-genset", 1, 2400 / 230), ("hydro-on-input", 3, 0.92 * 14_000 / 690)],
)
def test_the_limit_is_written_in_amps_of_one_phase(site, devices, limit_a):
    rig = make_rig(site, 8, 19, Start(load_kw=3))
    rig.run_until(20)
    written = [command.value for command in rig.commands if command.control == "inverter.input_limit_a"]
    assert written == [pytest.approx(limit_a, rel=0.03)] * devices


def test_with_the_turbines_meter_silent_a_sagging_input_lowers_the_limit():
    site, state = load_site("hydro-on-input"), InputLimit(12.0)
    seen = seen_at(site, turbine_online=True, input_connected=True, input_kw=10, input_frequency_hz=48.5)
    for _ in range(3):
        state = limit_input(site, state, seen, 20, 1)
    assert state.limit_kw == pytest.approx(8.5)


def test_an_inverter_that_switches_the_whole_load_to_a_small_genset_has_feeders_shed_first():
    rig = make_rig(
        "solar-genset",
        8,
        19,
        Start(load_kw=4, soc_pct=29),
        {"inverter": {"input": "switches", "charger_kw": 0.4}},
    )
    most_kw = 0
    for second in range(120):
        rig.run_until(second)
        most_kw = max(most_kw, rig.plant.state.genset_kw)
    assert 1 < most_kw <= 3
    assert rig.plant.state.feeders_closed["school"]
