"""Serial ports and USB HID. Ptys stand in for both, and a watched ioctl for a UART's driver."""

import array
import asyncio
import fcntl
import os
import struct

import pytest
from serial import serialposix

from controller.devices.commissioning.probe import probe_site
from controller.devices.drivers.pi30 import frame
from controller.devices.transport import ports
from controller.site.devices import Bus
from tests.controller.cli.test_read_recordings import bare_pty
from tests.fleet_bench import site_of

TIOCGEXCL = 0x80045440


def is_exclusive(descriptor):
    return bool(struct.unpack("i", fcntl.ioctl(descriptor, TIOCGEXCL, bytes(4)))[0])


@pytest.mark.parametrize("pseudo", [False, True])
def test_a_real_port_is_locked_against_every_program_until_it_is_closed(monkeypatch, pseudo):
    monkeypatch.setattr(ports, "is_pseudo_terminal", lambda port: pseudo)
    with bare_pty() as (_, name):
        witness = os.open(name, os.O_RDWR | os.O_NOCTTY)
        port = ports.SerialPort(Bus(kind="rtu", port=name))
        assert is_exclusive(witness) != pseudo
        port.close()
        assert not is_exclusive(witness)
        os.close(witness)


# linux/serial.h: bit 0 enables, bit 1 is RTS on while sending, bit 2 is RTS on afterwards.
@pytest.mark.parametrize(
    ("direction", "flags", "idle"),
    [("rts", 0b011, serialposix.TIOCMBIC), ("rts-inverted", 0b101, serialposix.TIOCMBIS)],
)
def test_the_kernel_is_told_to_switch_by_rts_and_opening_leaves_the_line_free(
    monkeypatch, direction, flags, idle
):
    modes, rts, ioctl = [], [], fcntl.ioctl

    def uart(descriptor, request, argument=0):
        if request == serialposix.TIOCSRS485:
            modes.append(array.array("i", argument)[0])
        elif request in (serialposix.TIOCMBIC, serialposix.TIOCMBIS):
            rts.extend([request] * (argument == serialposix.TIOCM_RTS_str))
        elif request != serialposix.TIOCGRS485:
            return ioctl(descriptor, request, argument)
        return 0

    monkeypatch.setattr(fcntl, "ioctl", uart)
    with bare_pty() as (_, name):
        ports.SerialPort(Bus(kind="rtu", port=name, direction=direction)).close()
    assert (modes, rts) == ([flags], [idle])


def test_a_port_that_cannot_switch_says_so_and_is_let_go():
    with bare_pty() as (_, name):
        with pytest.raises(ports.CannotOpen, match="cannot switch RS-485 by RTS"):
            ports.SerialPort(Bus(kind="rtu", port=name, direction="rts"))
        ports.SerialPort(Bus(kind="rtu", port=name)).close()


def hid_site(folder):
    buses = {"usb": {"kind": "serial", "port": str(folder / "hidraw0")}}
    return site_of(folder, buses, {"inverter": {"profile": "voltronic-pi30", "bus": "usb"}})


async def test_a_voltronic_is_read_in_reports_of_eight_bytes(tmp_path, monkeypatch):
    monkeypatch.setattr("controller.devices.commissioning.probe.SETTLE_S", -100)
    status = "(000.0 00.0 230.0 49.9 0161 0119 003 460 57.50 012 100 0069 0014 103.8 57.45 00000 00110110"
    heard, loop = bytearray(), asyncio.get_running_loop()

    def inverter():
        heard.extend(os.read(far_end, 8))
        if b"\r" in heard[-8:]:
            reply = frame(status if heard.endswith(frame("QPIGS")) else "(NAK")
            os.write(far_end, reply + bytes(-len(reply) % 8))

    with bare_pty() as (far_end, name):
        (tmp_path / "hidraw0").symlink_to(name)
        loop.add_reader(far_end, inverter)
        try:
            state = (await probe_site(hid_site(tmp_path)))["inverter"].state
        finally:
            loop.remove_reader(far_end)
    assert state.readings["battery_voltage_v"].value == 57.5
    assert len(heard) % 8 == 0


def test_a_long_request_is_cut_into_reports_that_the_kernel_passes_whole(tmp_path):
    with bare_pty() as (far_end, name):
        (tmp_path / "hidraw0").symlink_to(name)
        port = ports.HidPort(hid_site(tmp_path).buses["usb"])
        assert port.send(b"ABCDEFGH\0\r")
        port._writing.result()
        port.close()
        os.set_blocking(far_end, True)
        written = b""
        while len(written) < 17:
            written += os.read(far_end, 64)
    assert written == b"ABCDEFGH" + b"\0" + b"\0\r" + bytes(6)


async def test_what_is_no_hid_node_is_named_and_left_alone(tmp_path):
    site = hid_site(tmp_path)
    assert "no such USB HID" in (await probe_site(site))["inverter"].state.problem
    os.mkfifo(tmp_path / "hidraw0")
    assert "name of a USB HID" in (await probe_site(site))["inverter"].state.problem
