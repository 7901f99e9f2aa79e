"""One writer on this computer for each device on the network, as a serial port has one owner.

A claim is a name in Linux's abstract socket namespace. It carries no traffic, needs no file or permission,
and ends with its process.
"""

import errno
import socket
from hashlib import sha256

from controller.site import Site
from controller.site.devices import split_address
from controller.snapshot import Snapshot


def _name(address: str, unit: int) -> bytes:
    host, port = split_address(address)
    host = "127.0.0.1" if host.lower() == "localhost" else host.lower()
    return b"\0mebrat-" + sha256(f"{host} {port} {unit}".encode()).hexdigest().encode()


class Claims:
    def __init__(self, site: Site, real: bool = True) -> None:
        """Devices that are not `real` are simulated in this process, and are never claimed."""
        self._names = {
            name: _name(address, device.unit)
            for name, device in site.devices.items()
            if real and (address := site.buses[device.bus].address)
        }
        self._held: dict[bytes, socket.socket] = {}

    def keep(self, snapshot: Snapshot, writing: bool) -> str:
        """Claim each device that takes a control, or none unless `writing`. Returns why one is refused."""
        if not writing:
            self.release()
            return ""
        for device, name in self._names.items():
            if name not in self._held and snapshot.devices[device].controls and not self._take(name):
                self.release()  # Otherwise each of two controllers could hold a part.
                return f'Another Mebrat on this computer controls "{device}"'
        return ""

    def _take(self, name: bytes) -> bool:
        claim = self._held[name] = socket.socket(socket.AF_UNIX)
        try:
            claim.bind(name)
        except OSError as error:
            return error.errno != errno.EADDRINUSE  # A system without such names has no claims.
        return True

    def release(self) -> None:
        while self._held:
            self._held.popitem()[1].close()
