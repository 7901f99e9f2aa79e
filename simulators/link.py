"""Twins, drivers and guard joined without a wire, for virtual time. All values pass through registers."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from controller.devices.drivers.modbus import RegisterDriver
from controller.devices.drivers.selection import make_driver
from controller.devices.guard import Guard, Write
from controller.devices.protocol import DeviceError, Exchange, ReadRequest, Reply, Request, SerialDriver, T
from controller.errors import InputError
from controller.site import Site
from controller.snapshot import Command, Snapshot
from controller.validation import suggestion
from simulators.devices.protocol import SerialTwin
from simulators.devices.register_twin import RegisterTwin
from simulators.devices.twins import make_twin
from simulators.plant.port import PlantPort

SILENT = "silent"
SILENT_CYCLES_TO_LOSE = 3
_EARLY_S = 1e-6
_MOST_SERIAL_QUERIES = 8


class VirtualLink:
    def __init__(
        self,
        site: Site,
        plant: PlantPort,
        on_write: Callable[[Write, float], None] | None = None,
        built: Site | None = None,
    ) -> None:
        """`on_write` is told of every write that reaches a twin, and when. Twins follow `built`."""
        self.site = site
        self.on_write = on_write
        self.twins = {name: make_twin(built or site, name, plant) for name in site.devices}
        self.reads: Counter[str] = Counter()
        self.writes: Counter[str] = Counter()
        self._timed = [twin for twin in self.twins.values() if isinstance(twin, RegisterTwin)]
        self._silent: set[str] = set()
        self._may_be_silent = {
            n for n, t in self.twins.items() if isinstance(t, RegisterTwin) and t.fed_by_ac
        }
        self._unanswered: dict[str, int] = {}
        self.restart()

    def restart(self, saved: Mapping[str, Any] | None = None) -> None:
        """Start the controller's side afresh, with what `guard.saved` gave. The twins live on."""
        self.drivers = {name: make_driver(self.site, name) for name in self.site.devices}
        self.guard = Guard(self.site, self.drivers, saved)
        self._due_s: dict[str, list[float]] = {}
        self._quiet_until_s: dict[str, float] = {}
        """Nothing but a device's urgent polls is due before this."""
        self._urgent: dict[str, list[ReadRequest]] = {}

    def set_fault(self, device: str, kind: str | None) -> None:
        """Give "silent", one of the twin's own faults such as "frozen" and "nonsense", or None to mend it."""
        if device not in self.twins:
            raise InputError(f'The site has no device "{device}". {suggestion(device, self.twins)}')
        self.twins[device].set_fault(None if kind == SILENT else kind)
        if kind == SILENT:
            self._silent.add(device)
            self._may_be_silent.add(device)
        else:
            self._silent.discard(device)

    def tick(self) -> None:
        for twin in self._timed:
            twin.tick()

    def snapshot(self, now_s: float) -> Snapshot:
        """Make every poll that is due, and freeze the result."""
        states = {}
        for name, driver in self.drivers.items():
            if name in self._may_be_silent and self._is_silent(name):
                self._unanswered[name] = self._unanswered.get(name, 0) + 1
                if self._unanswered[name] >= SILENT_CYCLES_TO_LOSE:
                    driver.lose("it does not answer", now_s)
                states[name] = driver.state(now_s)
                continue
            if self._unanswered:
                self._unanswered.pop(name, None)
            twin = self.twins[name]
            if isinstance(driver, RegisterDriver):
                assert isinstance(twin, RegisterTwin)
                if not driver.polls or self._urgent[name] or now_s >= self._quiet_until_s[name]:
                    self._poll(name, driver, twin, now_s)
            else:
                assert not isinstance(twin, RegisterTwin)
                self._converse(name, driver, twin, now_s)
            states[name] = driver.state(now_s)
        return Snapshot(states)

    def apply(self, commands: Iterable[Command], now_s: float) -> None:
        for write in self.guard.writes(commands, now_s):
            driver = self.drivers[write.device]
            assert isinstance(driver, RegisterDriver)
            try:
                self._run(write.device, driver.write(write.point, write.value))
            except DeviceError as error:
                self.guard.done(write, now_s, error)
            else:
                self.guard.done(write, now_s)
                if self.on_write:
                    self.on_write(write, now_s)

    def _is_silent(self, name: str) -> bool:
        twin = self.twins[name]
        return name in self._silent or (isinstance(twin, RegisterTwin) and twin.is_dark())

    def _poll(self, name: str, driver: RegisterDriver, twin: RegisterTwin, now_s: float) -> None:
        if not driver.polls:
            try:
                self._run(name, driver.discover())
            except DeviceError as error:
                driver.lose(str(error), now_s)
                return
            self._due_s[name] = [-math.inf] * len(driver.polls)
            self._quiet_until_s[name] = -math.inf
            self._urgent[name] = [poll.request for poll in driver.polls if poll.urgent]
        requests = self._urgent[name] if now_s < self._quiet_until_s[name] else self._due(name, driver, now_s)
        self.reads[name] += len(requests)
        for request in requests:
            try:
                driver.accept(request, twin.read(request), now_s)
            except DeviceError as error:
                driver.reject(request, error, now_s)

    def _due(self, name: str, driver: RegisterDriver, now_s: float) -> list[ReadRequest]:
        due_s, requests = self._due_s[name], []
        for index, poll in enumerate(driver.polls):
            if poll.urgent or now_s >= due_s[index]:
                due_s[index] = math.inf if poll.urgent else now_s + poll.period_s - _EARLY_S
                requests.append(poll.request)
        self._quiet_until_s[name] = min(due_s)
        return requests

    def _converse(self, name: str, driver: SerialDriver, twin: SerialTwin, now_s: float) -> None:
        driver.receive(twin.push(), now_s)
        for _ in range(_MOST_SERIAL_QUERIES):
            if not (query := driver.request(now_s)):
                break
            self.reads[name] += 1
            driver.receive(twin.receive(query), now_s)

    def _run(self, name: str, exchange: Exchange[None]) -> None:
        converse(exchange, lambda request: self._answer(name, request))

    def _answer(self, name: str, request: Request) -> Reply:
        twin = self.twins[name]
        assert isinstance(twin, RegisterTwin)
        if self._is_silent(name):
            raise DeviceError("it does not answer")
        if isinstance(request, ReadRequest):
            self.reads[name] += 1
            return twin.read(request)
        self.writes[name] += 1
        twin.write(request)
        return ()


def converse(exchange: Exchange[T], answer: Callable[[Request], Reply]) -> T:
    """Hold a driver's conversation with anything that answers at once."""
    try:
        request = next(exchange)
        while True:
            try:
                reply = answer(request)
            except DeviceError as error:
                request = exchange.throw(error)
            else:
                request = exchange.send(reply)
    except StopIteration as stop:
        result: T = stop.value
        return result
