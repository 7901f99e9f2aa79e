"""The least that polling can cost with pymodbus: it reads the blocks, and throws the replies away."""

import asyncio
import time

from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException

from controller.site.devices import split_address
from simulators.link import VirtualLink
from simulators.plant.plant import Plant

_READS = {
    "coil": "read_coils",
    "discrete": "read_discrete_inputs",
    "holding": "read_holding_registers",
    "input": "read_input_registers",
}


def polls_by_bus(site):
    """The (unit, poll) pairs that Mebrat's drivers settle on, after discovery."""
    link = VirtualLink(site, Plant(site, time.time()))
    link.snapshot(0)
    found = {}
    for name, device in site.devices.items():
        found.setdefault(device.bus, []).extend((device.unit, poll) for poll in link.drivers[name].polls)
    return found


class BareLoop:
    def __init__(self, site):
        self._buses, self._polls = site.buses, polls_by_bus(site)
        self.transactions = 0

    async def run(self):
        async with asyncio.TaskGroup() as tasks:
            for name, polls in self._polls.items():
                tasks.create_task(self._poll(self._buses[name], polls))

    async def _poll(self, bus, polls):
        if bus.kind == "tcp":
            host, port = split_address(bus.address)
            client = AsyncModbusTcpClient(host, port=port)
        else:
            client = AsyncModbusSerialClient(bus.port, baudrate=bus.baud)
        due_s = [time.monotonic()] * len(polls)
        task = asyncio.current_task()
        async with client:
            # pymodbus swallows a cancellation that comes together with a reply, and turns others into errors.
            while not task.cancelling():
                for index, (unit, (request, period_s, _)) in enumerate(polls):
                    if (now_s := time.monotonic()) >= due_s[index]:
                        due_s[index] = max(due_s[index] + period_s, now_s)
                        read = getattr(client, _READS[request.table])
                        try:
                            reply = await read(request.address, count=request.length, device_id=unit)
                        except ModbusException:
                            if task.cancelling():
                                return
                            raise
                        assert not reply.isError(), reply
                        self.transactions += 1
                if (wait_s := min(due_s) - time.monotonic()) > 0 and not task.cancelling():
                    await asyncio.sleep(wait_s)
