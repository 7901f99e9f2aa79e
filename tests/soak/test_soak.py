from controller.devices import guard
from controller.telemetry.recorder import Recorder
from tests.soak.soak import Soak
from tests.soak.timeline import FAULTS, RESTARTS


def test_a_short_soak_with_every_kind_of_fault_and_restart(tmp_path):
    audit = Soak("menko-toli", seed=1, duration_s=900, folder=tmp_path, inspections=24).run()
    assert audit.problems == {}
    assert (audit.counts["faults"], audit.counts["restarts"]) == (len(FAULTS), len(RESTARTS))
    assert audit.counts["seconds owed"] > 450


def test_the_audit_notices_a_leak_a_gap_and_an_unsafe_write(tmp_path, monkeypatch):
    hoard, on_cycle, permitted = [], Recorder.on_cycle, guard.Guard._permitted

    def leaky_and_forgetful(recorder, cycle):
        hoard.append([[] for _ in range(200)])
        if cycle.health.cycles // 20 % 2:
            on_cycle(recorder, cycle)

    def reckless(self, command, target):
        return 99_000.0 if command.control == "ballast.setpoint_w" else permitted(self, command, target)

    monkeypatch.setattr(Recorder, "on_cycle", leaky_and_forgetful)
    monkeypatch.setattr(guard.Guard, "_permitted", reckless)
    audit = Soak("dillamo", seed=1, duration_s=300, folder=tmp_path, inspections=20).run()
    expected = {"growth in memory blocks", "telemetry is missing", "unsafe write to ballast.setpoint_w"}
    assert expected <= audit.problems.keys()
