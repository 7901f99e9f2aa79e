import asyncio
import sys
from contextlib import ExitStack

from controller.devices import guard
from controller.telemetry.recorder import Recorder
from tests.soak.soak import Soak
from tests.soak.timeline import FAULTS, RESTARTS


def test_a_short_soak_with_every_kind_of_fault_and_restart(tmp_path):
    audit = Soak("menko-toli", seed=1, duration_s=600, folder=tmp_path, inspections=18).run()
    assert audit.problems == {}
    assert (audit.counts["faults"], audit.counts["restarts"]) == (len(FAULTS), len(RESTARTS))
    assert audit.counts["seconds owed"] > 300


def test_the_audit_notices_leaks_a_gap_and_an_unsafe_write(tmp_path, monkeypatch):
    hoard, on_cycle, permitted = [], Recorder.on_cycle, guard.Guard._permitted
    # Growth is judged as a share, and this process may already hold what other tests have imported.
    blocks_a_cycle = sys.getallocatedblocks() // 3000

    def leaky_and_forgetful(recorder, cycle):
        hoard.append([[] for _ in range(blocks_a_cycle)])
        if cycle.health.cycles % 20 == 0:
            hoard.extend(
                (
                    asyncio.create_task(asyncio.Event().wait()),
                    files.enter_context((tmp_path / "leak").open("w")),
                )
            )
        if cycle.health.cycles // 20 % 2:
            on_cycle(recorder, cycle)

    def reckless(self, command, target):
        return 99_000.0 if command.control == "ballast.setpoint_w" else permitted(self, command, target)

    monkeypatch.setattr(Recorder, "on_cycle", leaky_and_forgetful)
    monkeypatch.setattr(guard.Guard, "_permitted", reckless)
    with ExitStack() as files:
        audit = Soak("dillamo", seed=1, duration_s=300, folder=tmp_path, inspections=16).run()
    expected = {f"growth in {name}" for name in ("memory blocks", "tasks", "open files")}
    expected |= {"telemetry is missing", "unsafe write to ballast.setpoint_w"}
    assert expected <= audit.problems.keys()
