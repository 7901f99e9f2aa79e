"""A messenger with nothing around it but a clock and a store."""

import asyncio
from contextlib import asynccontextmanager

from controller.errors import MebratError
from controller.operator.alarms.engine import Alarm, Change
from controller.operator.alarms.kinds import Kind
from controller.operator.messages.messenger import Messenger
from controller.runtime.offload import inline
from controller.snapshot import Now
from controller.telemetry.subsystem import Telemetry
from tests.controller.operator.harness import NOON_S, UTC_OFFSET_S, village

PHONE = {"sms": "+251911000001", "max_length": 1500}


def site_with(recipients, name="Menko", **settings):
    return village(site={"name": name}, operator={"messages": {"recipients": recipients, **settings}})


class Office:
    """Noon is now. With `pretend`, messages go into `sent`, unless their recipient is in `down`."""

    def __init__(self, site, state_dir, pretend=True):
        self.site, self.state_dir, self.pretend = site, state_dir, pretend
        self.sent, self.tries, self.down, self.events = [], [], set(), []
        self.epoch_s = NOON_S - UTC_OFFSET_S - asyncio.get_running_loop().time()
        self._raised, self.standing = {}, []

    def unix_s(self):
        return self.epoch_s + asyncio.get_running_loop().time()

    def now(self):
        return Now(asyncio.get_running_loop().time(), self.unix_s() + UTC_OFFSET_S, True)

    async def carry(self, name, message):
        self.tries.append(self.now().monotonic_s)
        await asyncio.sleep(2)
        if name in self.down:
            raise MebratError("no network.")
        self.sent.append((name, self.now().monotonic_s, message))

    def texts(self, name):
        return [message.body for to, _, message in self.sent if to == name]

    def alarm(self, what, key="blackout", severity="critical", text="The village has no power.", by=""):
        if what == "raised":
            self._raised[key] = self.unix_s()
        alarm = Alarm(key, "blackout", severity, severity, text, self._raised[key], acknowledged_by=by)
        self.messenger.send(Change(what, alarm), Kind(severity, 0, "Tell the clinic."), self.unix_s())

    @asynccontextmanager
    async def running(self):
        telemetry = Telemetry(self.site, self.state_dir, self, self.events.append, offload=inline)
        carry = self.carry if self.pretend else None
        self.messenger = Messenger(
            self.site, self.state_dir, self, self.events.append, telemetry, lambda: self.standing, carry
        )
        task = asyncio.create_task(self.messenger.run())
        try:
            yield self
        finally:
            task.cancel()
            (end,) = await asyncio.gather(task, return_exceptions=True)
        assert isinstance(end, asyncio.CancelledError), end
