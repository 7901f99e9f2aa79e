"""Running a scenario over real Modbus, against the service in a process of its own."""

import asyncio
from pathlib import Path
from tempfile import TemporaryDirectory

import aiohttp

from controller.errors import InputError, MebratError
from controller.site.operator import Operator, Page
from simulators.link import SILENT
from simulators.live import LivePlant, host, isolated, write_site_file
from simulators.plant.plant import Plant
from simulators.scenario.definition import Event, Scenario
from simulators.scenario.hardware import Follower, with_real_device
from simulators.scenario.service_process import ServiceProcess
from simulators.scenario.trace import SAMPLE_S, Trace
from simulators.scenario.virtual import build_plant, order_of, timeline

_READY_S = 30.0
_STATUS_PERIOD_S = 0.25


class _Run:
    """The scenario's clock starts once the controller has found every device."""

    def __init__(self, scenario: Scenario, plant: Plant, control: bool) -> None:
        self._scenario, self._plant, self._control = scenario, plant, control
        self._events = timeline(scenario)
        self._samples = 0
        self._due: list[Event] = []
        self.trace: Trace | None = None

    @property
    def finished(self) -> bool:
        return self._samples * SAMPLE_S > self._scenario.definition.duration_s + 1e-6

    def advance(self, until_s: float) -> None:
        """Disturbances strike at their exact time, however late this process is woken."""
        plant, trace = self._plant, self.trace
        while trace and not self.finished and (at_s := trace.origin_s + self._samples * SAMPLE_S) <= until_s:
            plant.advance(at_s)
            trace.sample()
            while self._events and self._events[0].at_s <= self._samples * SAMPLE_S + 1e-6:
                event = self._events.popleft()
                if event.strikes_the_plant:
                    plant.disturb(event.disturbance())
                else:
                    self._due.append(event)
            self._samples += 1
        plant.advance(until_s)

    async def play(self, live: LivePlant, service: ServiceProcess, follower: Follower | None) -> Trace:
        if self._control:
            service.start()
            await _wait_until_ready(service)
        live.catch_up()
        self.trace = trace = Trace(self._plant)
        while not self.finished:
            status = await service.status()
            trace.findings = {alarm["kind"] for alarm in status["alarms"]} if status else ()
            live.catch_up()
            if status and follower:
                follower.follow(status)
            while self._due:
                await self._happen(self._due.pop(0), live, service)
            await asyncio.sleep(_STATUS_PERIOD_S)
        return trace

    async def _happen(self, event: Event, live: LivePlant, service: ServiceProcess) -> None:
        for device, fault in event.device_faults(live.site).items():
            live.twins[device].set_fault(None if fault == SILENT else fault)
            live.wire.silence(device, fault == SILENT)
        if event.kind == "controller-kill":
            service.kill()
        elif self._control and event.kind == "controller-start":
            service.start()
        elif self._control and event.kind == "order":
            await service.obey(order_of(event))


async def _wait_until_ready(service: ServiceProcess) -> None:
    loop = asyncio.get_running_loop()
    deadline_s, silent = loop.time() + _READY_S, ["The controller did not start in time."]
    while loop.time() < deadline_s:
        if status := await service.status():
            silent = [
                f"{device['name']}: {device['problem']}"
                for device in status["devices"]
                if not device["online"]
            ]
            if not silent:
                return
        await asyncio.sleep(0.1)
    raise MebratError(*silent, "The scenario did not begin. Try a real device with `mebrat read` first.")


async def _run(scenario: Scenario, control: bool, real: str | None, folder: Path) -> Trace:
    plant = build_plant(scenario)
    run, follower = _Run(scenario, plant, control), Follower(plant, real) if real else None
    async with (
        host(plant, free_addresses=True, leave_out=[real] if real else [], advance=run.advance) as live,
        aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=2)) as session,
    ):
        site = isolated(live.site).model_copy(update={"operator": Operator(page=Page(port=0))})
        write_site_file(site, folder / "site.toml")
        service = ServiceProcess(folder / "site.toml", session)
        try:
            return await run.play(live, service, follower)
        finally:
            await service.stop()


def run_in_real_time(scenario: Scenario, control: bool = True, real: str | None = None) -> Trace:
    """`real` is DEVICE=ADDRESS, for a real device in place of a simulated one."""
    if real:
        site, real = with_real_device(scenario.site, real)
        scenario = scenario._replace(site=site)
        if any(real in event.device_faults(site) for event in scenario.definition.events):
            raise InputError(
                f'--real: this scenario puts faults into "{real}". Choose another device or scenario.'
            )
    with TemporaryDirectory(prefix="mebrat-") as folder:
        return asyncio.run(_run(scenario, control, real, Path(folder)))
