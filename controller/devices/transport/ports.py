"""Opening the ports of this computer: serial ports, and the USB HID socket of a Voltronic inverter."""

import contextlib
import errno
import fcntl
import os
import stat
import termios
import time
from concurrent.futures import ThreadPoolExecutor

import serial
from serial.rs485 import RS485Settings

from controller.site.devices import Bus

HID_REPORT_BYTES = 8
HID_PAUSE_S = 0.05
"""Between the reports of one request. The inverter's bridge passes them on at 2400 baud."""

_CURES = {
    errno.ENOENT: "there is no such port. Check the adapter, and its name under /dev/serial/by-id",
    errno.EACCES: "permission denied. Add this user to the group that owns the port, usually dialout",
    errno.EAGAIN: "another program is using it. Stop that one first; it may be `mebrat run`",
    errno.EBUSY: "another program is using it. Stop that one first; it may be `mebrat run`",
    errno.EISDIR: "it is a folder. Name one of the ports in it",
}
_HID_CURES = _CURES | {
    errno.ENOENT: "there is no such USB HID device. Check the cable, and see `ls /dev/hidraw*`",
    errno.EACCES: "permission denied. A USB HID device needs a udev rule: see docs/buses.md",
}


class CannotOpen(Exception):
    """The text gives the reason and the cure."""


def is_pseudo_terminal(port: str) -> bool:
    return os.path.realpath(port).startswith("/dev/pts/")


class SerialPort:
    """A serial port that no other program can open while this one has it."""

    def __init__(self, bus: Bus) -> None:
        # A pseudo-terminal carries no parity, and refuses to be given one.
        pseudo = is_pseudo_terminal(bus.place)
        parity = "N" if pseudo else bus.parity
        self._port = port = serial.Serial(
            None, bus.baud, parity=parity, stopbits=bus.stop_bits, timeout=0, exclusive=True
        )
        port.port = bus.place
        port.rts = bus.direction != "rts"  # Opening would otherwise leave such an adapter sending.
        try:
            port.open()
            # pyserial's lock binds only those who ask for it. This one binds all, but on a pseudo-terminal
            # it would outlive a killed controller and keep the next one out.
            if not pseudo:
                fcntl.ioctl(port.fileno(), termios.TIOCEXCL)
        except (OSError, ValueError, termios.error) as error:
            port.close()
            fallback = f"it is not a serial port that takes {bus.baud} baud. See `ls /dev/serial/by-id`"
            raise CannotOpen(_CURES.get(getattr(error, "errno", 0), fallback)) from None
        self.descriptor = port.fileno()
        if bus.direction != "auto":
            self._switch_by_rts(sending_level=bus.direction == "rts")

    def _switch_by_rts(self, sending_level: bool) -> None:
        """The kernel does it: a program could not let go of the line before the reply begins."""
        try:
            self._port.rs485_mode = RS485Settings(sending_level, not sending_level)
        except (OSError, ValueError, termios.error):
            self.close()
            raise CannotOpen(
                "its driver cannot switch RS-485 by RTS. Remove direction if the adapter switches by itself, "
                "as USB adapters do. On a Pi, use a full UART (ttyAMA)"
            ) from None

    def unwrap(self, data: bytes) -> bytes:
        return data

    def send(self, data: bytes) -> bool:
        """Whether it took all the data. Raises OSError if the port has gone."""
        return os.write(self.descriptor, data) == len(data)

    def close(self) -> None:
        with contextlib.suppress(OSError, termios.error):  # The device may have gone, and its buffer with it.
            termios.tcflush(self.descriptor, termios.TCOFLUSH)  # or close() waits for unsent bytes
            fcntl.ioctl(self.descriptor, termios.TIOCNXCL)
        self._port.close()


class HidPort:
    """The same bytes as on the inverter's serial port, in reports of eight."""

    def __init__(self, bus: Bus) -> None:
        if bus.kind != "serial":
            raise CannotOpen("it is a USB HID device, which carries no Modbus. Use a Voltronic profile")
        try:
            if not stat.S_ISCHR(os.stat(bus.place).st_mode):  # noqa: PTH116
                raise CannotOpen("it has the name of a USB HID device, but is none. See `ls /dev/hidraw*`")
            with contextlib.ExitStack() as held:
                self.descriptor = os.open(bus.place, os.O_RDWR | os.O_NONBLOCK | os.O_NOCTTY)
                held.callback(os.close, self.descriptor)
                fcntl.flock(self.descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                held.pop_all()
        except OSError as error:
            raise CannotOpen(_HID_CURES.get(error.errno or 0, f"USB HID: {error.strerror}")) from None
        # A write to a HID node waits for the device, for seconds if it hangs, so it has a thread.
        self._writer = ThreadPoolExecutor(1, "hid")
        self._writing = self._writer.submit(lambda: None)

    def unwrap(self, data: bytes) -> bytes:
        """The last report of a reply is filled up with zeros."""
        return text if (text := data.rstrip(b"\0")).endswith(b"\r") else data

    def send(self, data: bytes) -> bool:
        """False while the request before is still stuck. Raises the OSError that it ended with, if any."""
        if not self._writing.done():
            return False
        self._writing.result()
        self._writing = self._writer.submit(self._write_reports, data)
        return True

    def _write_reports(self, data: bytes) -> None:
        for start in range(0, len(data), HID_REPORT_BYTES):
            time.sleep(HID_PAUSE_S if start else 0)
            report = data[start : start + HID_REPORT_BYTES].ljust(HID_REPORT_BYTES, b"\0")
            # The kernel takes a leading zero for a report number, and drops it.
            os.write(self.descriptor, report if report[0] else b"\0" + report)

    def close(self) -> None:
        self._writing.add_done_callback(lambda _: os.close(self.descriptor))
        self._writer.shutdown(wait=False)
