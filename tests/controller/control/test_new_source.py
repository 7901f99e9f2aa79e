"""The manual's new kind of source, with no other change to the core."""

import pytest

from controller.control import core
from controller.control.sources import kinds
from controller.devices.needs import needs_of
from controller.site import Site, sources
from controller.site.base import Section
from controller.snapshot import DeviceState, Now, Reading, Snapshot
from tests.controller.control.bench_top import village
from tests.docs.test_manual import ROOT, blocks
from tests.simulators.days import local_s


class Tidal(Section):
    rated_kw: float


class SiteWithTides(Site):
    tidal: Tidal | None = None


@pytest.fixture
def site(monkeypatch):
    """40 kW of feeders, an inverter of 25 kW, and a tidal turbine of 30 kW."""
    module = {}
    exec(blocks(ROOT / "docs" / "architecture.md", "python")[0], module)
    monkeypatch.setitem(kinds.KINDS, "tidal", module["TIDAL"])
    plain = village(pv=None, genset=None, inverter={"rated_kw": 25, "overload_s": 60})
    table = plain.model_dump(exclude_unset=True)
    monkeypatch.setitem(sources.KINDS, "tidal", sources.Kind("tidal"))
    return SiteWithTides.model_validate(table | {"tidal": {"rated_kw": 30}})


def after_a_minute(site, tidal_kw):
    """The core's state, and the feeders that are on. With None, the source gives 20 kW but is silent."""
    closed = dict.fromkeys(site.feeders, 1.0)
    names = {f"relay.close_{feeder.channel}": name for name, feeder in site.feeders.items()}
    state = core.initial_state(site, Now(0, local_s(6, 12)))
    for cycle in range(1, 121):
        now = Now(cycle / 2, local_s(6, 12) + cycle / 2)

        def device(signals, controls=(), now=now):
            readings = {name: Reading(value, now.monotonic_s) for name, value in signals.items()}
            return DeviceState(True, {}, readings, frozenset(controls))

        load_w = 1000 * sum(site.feeders[name].share * on for name, on in closed.items())
        inverter_w = load_w - 1000 * (20 if tidal_kw is None else tidal_kw)
        devices = {
            "meter": device({"meter.power_w": load_w, "meter.frequency_hz": 50 + cycle % 3 / 100}),
            "inverter": device({"inverter.online": 1, "inverter.power_w": inverter_w, "battery.soc_pct": 80}),
            "tidal": device({"tidal.power_w": tidal_kw and 1000 * tidal_kw}),
            "relays": device({key.replace("close", "closed"): closed[names[key]] for key in names}, names),
        }
        state, commands = core.step(state, Snapshot(devices), now)
        closed |= {names[each.control]: each.value for each in commands if each.control in names}
    return state, {name for name, on in closed.items() if on}


@pytest.mark.parametrize(
    ("tidal_kw", "counted_kw", "feeders_off"),
    [
        (20, 20, 0),
        (None, 20, 0),  # The load less the inverter shows what it gives.
        (10, 10, 1),  # 35 kW carry all but the shops' 10 kW.
        (0, 0, 2),  # 25 kW carry the clinic, the school and one set of homes.
    ],
)
def test_balance_and_shedding_count_it(site, tidal_kw, counted_kw, feeders_off):
    state, on = after_a_minute(site, tidal_kw)
    assert state.dispatch.balance.renewable_kw == pytest.approx(counted_kw)
    assert len(site.feeders) - len(on) == feeders_off
    assert on >= {"clinic", "school"}


def test_check_asks_for_its_power(site):
    assert [need.any_of for need in needs_of(site) if need.owner == "tidal"] == [("tidal.power_w",)]
