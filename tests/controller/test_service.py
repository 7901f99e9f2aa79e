import asyncio
import json

import pytest

from controller.control import core
from controller.control.orders import Action, Order
from controller.control.status import Mode
from controller.errors import MebratError
from controller.runtime.metronome import Metronome
from controller.secrets import conceal
from controller.service import Service
from tests.controller.harness import Diary, clock_of, in_virtual_time, running, village


@in_virtual_time
async def test_cycles_keep_to_their_grid_and_a_stall_skips_rather_than_bunches(monkeypatch):
    loop, beats, stalled_s = asyncio.get_running_loop(), [], [0.0]
    true_time = loop.time
    monkeypatch.setattr(loop, "time", lambda: true_time() + stalled_s[0])

    def beat(lateness_s):
        beats.append((round(loop.time(), 3), round(lateness_s, 3)))
        stalled_s[0] += 1.7 if len(beats) == 2 else 0.1

    metronome = Metronome(0, 0.5, beat)
    await asyncio.sleep(3.2)
    assert beats == [(0, 0), (0.5, 0), (2.2, 1.2), (2.5, 0), (3, 0)]
    assert metronome.missed == 2


@in_virtual_time
async def test_it_restores_frequency_and_its_setpoints_lapse_once_it_stops(tmp_path):
    async with village() as live:
        state = live.plant.state
        async with running(live, tmp_path):
            live.plant.start_motor("mill")
            await asyncio.sleep(20)
            assert state.frequency_hz == pytest.approx(50, abs=0.2)
            assert state.inverter_setpoint_kw or state.ballast_setpoint_kw
        await asyncio.sleep(15)
        assert (state.inverter_setpoint_kw, state.ballast_setpoint_kw) == (0, 0)


@in_virtual_time
async def test_each_decision_becomes_one_event_and_one_log_line(tmp_path, caplog):
    caplog.set_level("INFO")
    diary = Diary()
    async with village() as live, running(live, tmp_path, diary) as service:
        service.obey(Order(Action.FEEDER_OFF, "school"))
        await asyncio.sleep(10)
    decided = {decision for cycle in diary.cycles for decision in cycle.status.decisions}
    told = [(event.source, event.text) for event in diary.events if event.kind == "decision"]
    assert told == [(decision.subject, decision.reason) for decision in sorted(decided)]
    (reason,) = [text for subject, text in told if subject == "school" and "operator" in text]
    assert caplog.messages.count(f"school: {reason}") == 1


class FailingListener(Diary):
    def __init__(self):
        super().__init__()
        self.runs_s = []

    def on_cycle(self, cycle):
        raise KeyError("in on_cycle")

    def on_event(self, event):
        raise ValueError("in on_event")

    async def run(self):
        self.runs_s.append(asyncio.get_running_loop().time())
        raise RuntimeError("the password is open-sesame")


@in_virtual_time
async def test_a_failing_listener_is_told_of_once_and_restarted_and_moves_no_cycle(tmp_path):
    conceal("open-sesame")
    failing, diary = FailingListener(), Diary()
    async with village() as live, running(live, tmp_path, failing, diary):
        await asyncio.sleep(20)
    assert [cycle.now.monotonic_s for cycle in diary.cycles] == pytest.approx(
        [0.3 + n / 2 for n in range(42)]
    )
    assert failing.runs_s == pytest.approx([0.3, 1.3, 3.3, 7.3, 15.3])
    assert [len(diary.said(words)) for words in ("in on_cycle", "in on_event", "is [secret]")] == [1, 1, 1]


@in_virtual_time
async def test_a_listener_that_will_not_stop_does_not_hold_up_the_shutdown(tmp_path):
    class Stubborn(Diary):
        async def run(self):
            try:
                await asyncio.Event().wait()
            finally:
                await asyncio.sleep(3600)

    async with village() as live, running(live, tmp_path, Stubborn()):
        pass
    assert asyncio.get_running_loop().time() < 8


@in_virtual_time
async def test_while_the_core_fails_nothing_is_written_and_the_watchdog_starves(tmp_path, monkeypatch):
    diary, fed_s = Diary(), []
    async with village() as live, running(live, tmp_path, diary, on_live_cycle=fed_s.append) as service:
        service.obey(Order(Action.FEEDER_OFF, "school"))
        await asyncio.sleep(5)
        with monkeypatch.context() as broken:
            broken.setattr(core, "step", lambda *arguments: 1 / 0)
            await asyncio.sleep(1)
            writes = sum(count.writes for count in service.fleet.counts.values())
            await asyncio.sleep(15)
            assert sum(count.writes for count in service.fleet.counts.values()) == writes
            assert live.plant.state.ballast_setpoint_kw == 0
            assert service.latest.observation.frequency_hz is None
            assert max(fed_s) < 6
        await asyncio.sleep(10)
        assert max(fed_s) > 31
        assert service.latest.status.mode is Mode.MANUAL
        assert not live.plant.state.feeders_closed["school"]
    assert [event.severity for event in diary.said("Control failed (ZeroDivisionError")] == ["critical"]
    assert len(diary.said("Control has recovered")) == 1


@in_virtual_time
async def test_a_latched_stop_is_on_the_card_at_once_and_survives_a_restart(tmp_path):
    async with village() as live:
        async with running(live, tmp_path) as service:
            service.obey(Order(Action.STOP))
            await asyncio.sleep(0.01)
            assert json.loads((tmp_path / "state.json").read_text())["core"]["stopped"]
        async with running(live, tmp_path) as service:
            assert service.latest.status.mode is Mode.STOPPED


@in_virtual_time
async def test_spent_flash_writes_outlive_a_restart_and_a_damaged_control_state(tmp_path):
    guard = {"version": 1, "flash_write_ages_s": {"inverter": {"limit": [100, 50]}}}
    (tmp_path / "state.json").write_text(json.dumps({"version": 1, "guard": guard, "core": {"stopped": 7}}))
    diary = Diary()
    async with village() as live, running(live, tmp_path, diary) as service:
        assert service.latest.status.mode is Mode.AUTOMATIC
    assert (
        len(
            json.loads((tmp_path / "state.json").read_text())["guard"]["flash_write_ages_s"]["inverter"][
                "limit"
            ]
        )
        == 2
    )
    assert diary.said("start afresh")


@in_virtual_time
async def test_a_second_controller_on_the_same_state_directory_refuses_to_start(tmp_path):
    async with village() as live, running(live, tmp_path):
        with pytest.raises(MebratError, match=r"another controller \(process \d+\) is using"):
            await Service(live.site, tmp_path).run()


@in_virtual_time
async def test_with_a_clock_that_is_never_set_schedules_begin_after_five_minutes(tmp_path, monkeypatch):
    trusted, step, diary = {}, core.step, Diary()

    def spy(state, snapshot, now):
        trusted[int(now.monotonic_s)] = now.clock_set
        return step(state, snapshot, now)

    monkeypatch.setattr(core, "step", spy)
    async with village("dillamo") as live:
        clock = clock_of(live)
        clock.now = lambda now=clock.now: now()._replace(clock_set=False)
        async with running(live, tmp_path, diary, clock=clock):
            await asyncio.sleep(302)
    assert (trusted[299], trusted[301], diary.cycles[-1].now.clock_set) == (False, True, False)
    assert len(diary.said("The clock is not set, so")) == 1


@in_virtual_time
async def test_a_dead_device_and_a_missing_port_are_told_once_retried_and_stop_nothing_else(tmp_path):
    diary = Diary()
    async with village() as live:
        live.wire.unplug("rs485")
        live.wire.silence("meter", True)
        async with running(live, tmp_path, diary) as service:
            live.plant.start_motor("mill")
            await asyncio.sleep(90)
            assert live.plant.state.frequency_hz == pytest.approx(50, abs=0.2)
            assert sorted(event.source for event in diary.events if event.kind == "device") == [
                "meter",
                "rs485",
            ]
            await live.wire.plug("rs485")
            live.wire.silence("meter", False)
            await asyncio.sleep(60)
            assert all(device.online for device in service.latest.snapshot.devices.values())
            assert service.latest.health.missed_cycles == 0
