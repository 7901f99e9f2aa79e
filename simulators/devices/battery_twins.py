"""Simulated battery managers. They lay out their bytes from the makers' tables, not from the drivers."""

import math
import struct
from collections.abc import Callable
from typing import ClassVar, NamedTuple

from controller.devices.drivers.batteries import ascii_family, daly, jbd
from controller.devices.drivers.batteries.dialect import has_good_crc, with_crc
from controller.devices.profiles.schema import Profile
from simulators.devices.mapping import constant
from simulators.devices.models import Model, Sources
from simulators.devices.protocol import check_fault
from simulators.devices.register_twin import Habits
from simulators.devices.sources import Instruments

USUAL_PACK_AH = 280
_JK_CYCLE_S = 5.0


class Pack(NamedTuple):
    """One of a bank's equal packs."""

    volts: float
    amps: float
    soc_pct: float
    full_ah: float
    celsius: float
    cells_mv: tuple[int, ...]
    charge_a: float
    discharge_a: float
    may_charge: bool
    may_discharge: bool
    overheated: bool

    @property
    def left_ah(self) -> float:
        return self.full_ah * self.soc_pct / 100


def pack_of(instruments: Instruments, packs: int, overheated: bool = False) -> Pack:
    """A share of the plant's battery. An overheated pack has cut off charging."""
    signals, battery = instruments.signals, instruments.site.battery
    nominal_v = battery.nominal_voltage_v if battery else 48
    volts, cells = signals["battery.voltage_v"](), min(32, max(4, round(nominal_v / 3)))
    limits = [signals[f"battery.{way}_limit_a"]() for way in ("charge", "discharge")]
    may = [
        bool(signals[key]() if (key := f"battery.may_{way}") in signals else limit_a)
        for way, limit_a in zip(("charge", "discharge"), limits, strict=True)
    ]
    return Pack(
        volts,
        signals["battery.current_a"]() / packs,
        signals["battery.soc_pct"](),
        _bank_ah(instruments) / packs,
        signals["battery.temperature_c"](),
        tuple(round(1000 * volts / cells) + place % 3 - 1 for place in range(cells)),
        limits[0] / packs,
        limits[1] / packs,
        may[0] and not overheated,
        may[1],
        overheated,
    )


def _bank_ah(instruments: Instruments) -> float:
    battery = instruments.site.battery
    return 1000 * battery.capacity_kwh / battery.nominal_voltage_v if battery else 100


def _packed(form: str, *values: float) -> bytes:
    """Each value is rounded, and stops at the end of its field. `form` has one letter for each."""
    fitted = []
    for letter, value in zip(form[1:], values, strict=True):
        bits = 8 * struct.calcsize(f">{letter}")
        low = -(2 ** (bits - 1)) if letter.islower() else 0
        fitted.append(min(max(round(value), low), low + 2**bits - 1))
    return struct.pack(form, *fitted)


def _counted(values: tuple[float, ...], count: str = "B") -> bytes:
    return _packed(f">{count}{'H' * len(values)}", len(values), *values)


class BatteryTwin:
    FAULTS: ClassVar[tuple[str, ...]] = ("frozen", "nonsense", "overheated", "pack-silent")
    most_packs = 16

    def __init__(self, profile: Profile, instruments: Instruments) -> None:
        self.instruments = instruments
        device = instruments.site.devices[instruments.name]
        self._first = device.unit if "unit" in device.model_fields_set else profile.link.unit
        self.packs = min(device.packs or math.ceil(_bank_ah(instruments) / USUAL_PACK_AH), self.most_packs)
        self._fault: str | None = None
        self._frozen: Pack | None = None

    def receive(self, data: bytes) -> bytes:
        """As on real packs, a request counts only if it comes in one piece."""
        return b""

    def push(self) -> bytes:
        return b""

    def set_fault(self, kind: str | None) -> None:
        check_fault(kind, self.FAULTS)
        self._fault = kind
        self._frozen = pack_of(self.instruments, self.packs) if kind == "frozen" else None

    def _pack(self, address: int | None = None) -> Pack | None:
        """None where no pack answers. The last is the one that falls silent."""
        place = 0 if address is None else address - self._first
        if not 0 <= place < self.packs - (self._fault == "pack-silent"):
            return None
        pack = self._frozen or pack_of(self.instruments, self.packs, self._fault == "overheated")
        return pack._replace(volts=0, soc_pct=250, celsius=200) if self._fault == "nonsense" else pack


class _AsciiTwin(BatteryTwin):
    version = 0x20

    def receive(self, data: bytes) -> bytes:
        try:
            version, address, _, command, _, _, about, _, _ = bytes.fromhex(data[1:-1].decode())
        except ValueError:
            return b""
        pack = self._pack(address)
        if pack is None or data != ascii_family.frame(version, address, command, bytes((about,))):
            return b""
        reply = self._answer(command, pack, address) if (version, about) == (self.version, address) else None
        code = 1 if version != self.version else 4 if reply is None else 0
        return ascii_family.frame(self.version, address, code, reply or b"")

    def _answer(self, command: int, pack: Pack, address: int) -> bytes | None:
        return None

    @staticmethod
    def _measured(pack: Pack, address: int, sensors_dk: tuple[float, ...]) -> bytes:
        return bytes((0, address)) + _counted(pack.cells_mv) + _counted(sensors_dk)

    @staticmethod
    def _levels(pack: Pack, address: int, sensors: int) -> bytes:
        cells = len(pack.cells_mv)
        return bytes((0, address, cells, *[0] * cells, sensors, *[2 * pack.overheated] * sensors))


class PylontechTwin(_AsciiTwin):
    def _answer(self, command: int, pack: Pack, address: int) -> bytes | None:
        if command == 0x42:
            cells_dk = 2731 + 10 * pack.celsius
            head = self._measured(pack, address, (cells_dk + 30, *[cells_dk] * 4))
            large, mah = pack.full_ah > 65, (round(1000 * pack.left_ah), round(1000 * pack.full_ah))
            left, full = (0xFFFF, 0xFFFF) if large else mah
            values = _packed(">hHHBHH", 10 * pack.amps, 1000 * pack.volts, left, 4 if large else 2, full, 31)
            return head + values + b"".join(min(value, 0xFFFFFF).to_bytes(3) for value in mah if large)
        if command == 0x92:
            permits = pack.may_charge << 7 | pack.may_discharge << 6
            return _packed(
                ">BHHhhB", address, 53_250, 45_000, 10 * pack.charge_a, -10 * pack.discharge_a, permits
            )
        if command == 0x44:
            return self._levels(pack, address, 5) + bytes((0, 0, 0, pack.overheated << 6, 0x0E, 0, 0, 0))
        return None


class SeplosTwin(_AsciiTwin):
    def _answer(self, command: int, pack: Pack, address: int) -> bytes | None:
        if command == 0x42:
            cells_dk, full = 2731 + 10 * pack.celsius, 100 * pack.full_ah
            return (
                self._measured(pack, address, (*[cells_dk] * 4, cells_dk + 50, cells_dk + 90))
                + _packed(">hHHB", 100 * pack.amps, 100 * pack.volts, 100 * pack.left_ah, 10)
                + _packed(">HHHHHH", full, 10 * pack.soc_pct, full, 70, 1000, 100 * pack.volts)
                + bytes(8)
            )
        if command == 0x44:
            events = bytes((0, 0, pack.overheated << 1, 0, 0, 0, pack.may_charge << 1 | pack.may_discharge))
            return self._levels(pack, address, 6) + bytes((0, 0, 20)) + events + bytes(13)
        return None


class PaceTwin(_AsciiTwin):
    version = 0x25

    def _answer(self, command: int, pack: Pack, address: int) -> bytes | None:
        if command == 0x42:
            cells_dk, full = 2730 + 10 * pack.celsius, 100 * pack.full_ah
            head = self._measured(pack, address, (*[cells_dk] * 4, cells_dk + 90, cells_dk + 50))
            return head + _packed(
                ">hHHBHHH", 100 * pack.amps, 1000 * pack.volts, 100 * pack.left_ah, 3, full, 140, full
            )
        if command == 0x44:
            switches = pack.may_charge << 1 | pack.may_discharge << 2
            return self._levels(pack, address, 6) + bytes((0, 0, 0, 0, pack.overheated, switches)) + bytes(6)
        return None


class DalyTwin(BatteryTwin):
    most_packs = 1

    def receive(self, data: bytes) -> bytes:
        if len(data) != 13 or data != daly.frame(0x40, data[2], data[4:12]) or not (pack := self._pack()):
            return b""
        state = 0 if abs(pack.amps) < 0.5 else 1 if pack.amps > 0 else 2
        reply = {
            0x90: _packed(">HHHH", 10 * pack.volts, 0, 30_000 - 10 * pack.amps, 10 * pack.soc_pct),
            0x91: _packed(">HBHB", max(pack.cells_mv), 3, min(pack.cells_mv), 1),
            0x92: _packed(">BBBB", pack.celsius + 40, 1, pack.celsius + 40, 1),
            0x93: _packed(">BBBBI", state, pack.may_charge, pack.may_discharge, 120, 1000 * pack.left_ah),
            0x98: bytes((0, pack.overheated << 1)),
        }.get(data[2])
        return b"" if reply is None else daly.frame(1, data[2], reply.ljust(8, b"\0"))


class JbdTwin(BatteryTwin):
    most_packs = 1

    def receive(self, data: bytes) -> bytes:
        if len(data) != 7 or data != jbd.frame(0xA5, data[2]) or not (pack := self._pack()):
            return b""
        if data[2] == 4:
            return jbd.frame(4, 0, _counted(pack.cells_mv)[1:])
        if data[2] != 3:
            return jbd.frame(data[2], 0x80)
        coarse = pack.full_ah > 300
        unit, switches = 10 if coarse else 100, pack.may_charge | pack.may_discharge << 1 | coarse << 7
        basics = (
            _packed(
                ">HhHHH", 100 * pack.volts, unit * pack.amps, unit * pack.left_ah, unit * pack.full_ah, 12
            )
            + _packed(
                ">HIHBBBB", 0x2C7C, 0, pack.overheated << 4, 0x80, pack.soc_pct, switches, len(pack.cells_mv)
            )
            + _counted((2731 + 10 * pack.celsius,) * 2)
        )
        return jbd.frame(3, 0, basics)


class JbdRackTwin(BatteryTwin):
    """The master, at address 1, gives the limits of the whole bank."""

    def receive(self, data: bytes) -> bytes:
        asked = data[1:8] == bytes.fromhex("78 1000 10A0 0000") and has_good_crc(data)
        if not asked or not (pack := self._pack(data[0])):
            return b""
        full, degrees, cells = 100 * pack.full_ah, 500 + 10 * pack.celsius, pack.cells_mv
        tenths = 10 * (self.packs if data[0] == 1 else 1)
        status = (
            _packed(">HHIH", 100 * pack.volts, 0, 300_000 + 100 * pack.amps, 100 * pack.soc_pct)
            + _packed(">HHHHHHH", 100 * pack.left_ah, full, full, degrees + 90, degrees + 50, 0, 100)
            + _packed(">IIHHH", pack.overheated << 8, 0, pack.may_charge << 1 | pack.may_discharge, 4, 12)
            + _packed(">HHHHHHHHHH", 3, max(cells), 1, min(cells), cells[1], 1, degrees, 1, degrees, degrees)
            + _packed(">HHHH", 584, tenths * pack.charge_a, 448, tenths * pack.discharge_a)
            + _counted(cells, "H")
            + _counted((degrees,) * 4, "H")
            + bytes(6)
            + f"SIM4810{data[0]:04}".encode().ljust(40, b"\0")
        )
        return with_crc(data[:6] + len(status).to_bytes(2) + status)


class JkTwin(BatteryTwin):
    """With its first pack at address 0, that one is a master and the packs talk among themselves."""

    _next_s = -math.inf

    def receive(self, data: bytes) -> bytes:
        if len(data) != 8 or not self._first or not has_good_crc(data) or not (pack := self._pack(data[0])):
            return b""
        function, address, registers = struct.unpack_from(">BHH", data, 1)
        start, end = address - 0x1200, address - 0x1200 + 2 * registers
        if function != 3 or not 0 <= start < end <= 250:
            return with_crc(bytes((data[0], function | 0x80, 2)))
        return with_crc(bytes((data[0], 3, end - start)) + _jk_memory(pack, ">")[start:end])

    def push(self) -> bytes:
        now_s = self.instruments.plant.now_s
        if self._first or now_s < self._next_s:
            return b""
        self._next_s, traffic = now_s + _JK_CYCLE_S, b""
        for address in range(16):
            poll = bytes((address,)) + bytes.fromhex("10 1620 0001")
            traffic += with_crc(poll + b"\2\0\0") if address else b""
            if pack := self._pack(address):
                status = bytes.fromhex("55 AA EB 90 02 00") + _jk_memory(pack, "<")
                traffic += status + bytes((sum(status) & 0xFF,)) + with_crc(poll)
        return traffic


def _jk_memory(pack: Pack, order: str) -> bytes:
    memory, cells = bytearray(293), len(pack.cells_mv)
    fields = (
        (0x00, "H" * cells, pack.cells_mv),
        (0x40, "I", (2**cells - 1,)),
        (0x90, "IIi", (1000 * pack.volts, 1000 * pack.volts * abs(pack.amps), 1000 * pack.amps)),
        (0x9C, "hhI", (10 * pack.celsius, 10 * pack.celsius, 1 << 19 | pack.overheated << 8)),
        (0xA7, "BiII", (pack.soc_pct, 1000 * pack.left_ah, 1000 * pack.full_ah, 9)),
        (0xB8, "B", (100,)),
        (0xC0, "BB", (pack.may_charge, pack.may_discharge)),
    )
    for offset, form, values in fields:
        data = _packed(order + form, *values)
        memory[offset : offset + len(data)] = data
    return bytes(memory)


def _registers(instruments: Instruments) -> Sources:
    def of_pack(value: Callable[[Pack], float]) -> Callable[[], float]:
        return lambda: value(pack_of(instruments, 1))

    cells = ("min_cell_v", "max_cell_v", "first_cell_v", "fourth_cell_v")
    return {
        **dict.fromkeys(cells, of_pack(lambda pack: pack.cells_mv[1] / 1000)),
        **dict.fromkeys(("min_temperature_c", "max_temperature_c"), of_pack(lambda pack: pack.celsius)),
        "remaining_ah": of_pack(lambda pack: pack.left_ah),
        "full_ah": of_pack(lambda pack: pack.full_ah),
        "may_charge": of_pack(lambda pack: pack.may_charge),
        "may_discharge": of_pack(lambda pack: pack.may_discharge),
        "charge_limit_v": constant(57.6),
    }


BATTERY_TWINS: dict[str, type[BatteryTwin]] = {
    "pylontech": PylontechTwin,
    "seplos-v2": SeplosTwin,
    "pace": PaceTwin,
    "daly": DalyTwin,
    "jbd": JbdTwin,
    "jbd-up": JbdRackTwin,
    "jk-pb": JkTwin,
}
BATTERY_MODELS = {
    "seplos-v3": Model(_registers, Habits((1, 4, 15, 16))),
    "seplos-v3-bank": Model(_registers, Habits((1, 4, 15, 16))),
    "pace-modbus": Model(_registers, Habits((3, 16))),
}
