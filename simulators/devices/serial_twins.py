"""Simulated devices that speak a plain serial protocol. They write their text without the profiles' help."""

import math
from collections.abc import Mapping
from typing import ClassVar

from controller.devices.drivers.pi30 import MAX_REPLY_BYTES, NAK, frame
from simulators.devices.models import charge_stage
from simulators.devices.protocol import check_fault
from simulators.devices.sources import Instruments

_BLOCK_PERIOD_S = 1.0
_HEX_FRAME = b":A0102000543"
"""An unsolicited report of register 0x0201, the charger's state."""


class VeDirectTwin:
    """A solar charger in the role pv, and otherwise a battery monitor, which alternates two blocks."""

    FAULTS: ClassVar[tuple[str, ...]] = (
        "frozen",
        "nonsense",
        "counter-reset",
        "hex-inside-block",
        "hex-unterminated",
    )

    def __init__(self, instruments: Instruments) -> None:
        self.instruments = instruments
        self._fault: str | None = None
        self._frozen: list[Mapping[str, object]] = []
        self._zero_kwh = (0.0, 0.0, 0.0)
        self._next_s = -math.inf
        self._sent = 0

    def receive(self, data: bytes) -> bytes:
        return b""

    def push(self) -> bytes:
        now_s = self.instruments.plant.now_s
        if now_s < self._next_s:
            return b""
        self._next_s = math.floor(now_s) + _BLOCK_PERIOD_S
        blocks = self._frozen or self._blocks()
        fields = dict(blocks[self._sent % len(blocks)])
        self._sent += 1
        if self._fault == "nonsense":
            fields |= {label: 9_999_999 for label in ("V", "I", "P", "PPV", "VPV", "SOC") if label in fields}
        text = (
            "".join(f"\r\n{label}\t{value}" for label, value in fields.items()).encode() + b"\r\nChecksum\t"
        )
        block = text + bytes([-sum(text) % 256])
        if self._fault in ("hex-inside-block", "hex-unterminated"):
            cut = self._sent * 7 % (len(text) - 1)
            return (
                block[:cut]
                + _HEX_FRAME
                + (b"\n" if self._fault == "hex-inside-block" else b"\xfe")
                + block[cut:]
            )
        return block

    def set_fault(self, kind: str | None) -> None:
        check_fault(kind, self.FAULTS)
        self._fault = kind
        self._frozen = self._blocks() if kind == "frozen" else []
        if kind == "counter-reset":
            self._zero_kwh = self._counters_kwh()

    def _counters_kwh(self) -> tuple[float, float, float]:
        s = self.instruments.state
        return self.instruments.energy_kwh("pv"), s.battery_discharged_kwh, s.battery_charged_kwh

    def _blocks(self) -> list[Mapping[str, object]]:
        instruments, s = self.instruments, self.instruments.state
        pv, out, back = (
            round(100 * (a - b)) for a, b in zip(self._counters_kwh(), self._zero_kwh, strict=True)
        )
        volts = s.battery_voltage_v
        if instruments.role == "pv":
            charger = {
                "PID": "0xA057",
                "FW": 159,
                "SER#": "HQ0000SIM01",
                "V": round(1000 * volts),
                "I": round(1000 * instruments.charge_current_a()),
                "VPV": round(1000 * instruments.pv_voltage_v()),
                "PPV": round(instruments.power_w()),
                "CS": charge_stage(instruments, "0", "3", "4")(),
                "MPPT": charge_stage(instruments, "0", "2", "1")(),
                "OR": f"0x{s.pv_available_kw <= 0:08X}",
                "ERR": 0,
                "LOAD": "ON",
                "H19": pv,
                "H20": 0,
            }
            return [charger]
        meter = instruments.role == "wind"
        amps = instruments.charge_current_a() if meter else s.battery_current_a
        live = {
            "PID": "0xA389",
            "V": round(1000 * volts),
            "T": round(s.battery_temperature_c),
            "I": round(1000 * amps),
            "P": round(volts * amps),
            "SOC": "---" if meter else round(10 * s.shown_soc_pct),
            "TTG": "---" if meter else -1,
            "Alarm": "OFF",
            "AR": 0,
            "FW": "0413",
            "MON": -8 if meter else 0,
        }
        return [live, {"H17": out, "H18": back}]


class Pi30Twin:
    """An inverter with one PV input. It answers NAK to what it does not know, and to a wrong CRC."""

    FAULTS: ClassVar[tuple[str, ...]] = ("frozen", "nonsense", "nak")

    def __init__(self, instruments: Instruments) -> None:
        self.instruments = instruments
        self._fault: str | None = None
        self._frozen: dict[str, str] = {}
        self._held = b""

    def receive(self, data: bytes) -> bytes:
        *lines, rest = (self._held + data).split(b"\r")
        self._held = rest[-MAX_REPLY_BYTES:]
        if not lines:
            return b""
        answers = {} if self._fault == "nak" else self._frozen or self._answers()
        known = {frame(query): answer for query, answer in answers.items()}
        return b"".join(frame("(" + known.get(line + b"\r", NAK)) for line in lines)

    def push(self) -> bytes:
        return b""

    def set_fault(self, kind: str | None) -> None:
        check_fault(kind, self.FAULTS)
        self._fault = kind
        self._frozen = self._answers() if kind == "frozen" else {}

    def _answers(self) -> dict[str, str]:
        instruments, s = self.instruments, self.instruments.state
        watts = max(0, round(instruments.signals["inverter.power_w"]()))
        pv_w, pv_v = instruments.signals["pv.power_w"](), 3 * instruments.pv_voltage_v()
        hertz, volts, soc_pct = s.measured_frequency_hz, s.battery_voltage_v, round(s.shown_soc_pct)
        amps, online = s.battery_current_a, s.inverter_phase == "online"
        load_pct = round(100 * watts / instruments.rated_w("inverter"))
        if self._fault == "nonsense":
            hertz, volts, soc_pct, watts = 99.9, 99.99, 999, 99_999
        status = (
            f"000.0 00.0 {instruments.voltage_v():05.1f} {hertz:04.1f} {watts:04} {watts:04} {load_pct:03} "
            f"398 {volts:05.2f} {max(0, round(amps)):03} {soc_pct:03} {round(s.air_temperature_c) + 8:04} "
            f"{pv_w / (pv_v or 1):04.1f} {pv_v:05.1f} 00.00 {max(0, round(-amps)):05} "
            f"000{online:d}0{amps > 0:d}{amps > 0 < pv_w:d}0 00 00 {round(pv_w):05} 010"
        )
        raised = {5, *{"overload": (1, 16), "battery-low": (14,)}.get(s.inverter_trip, ())}
        return {
            "QPIGS": status,
            "QMOD": {"online": "B", "tripped": "F"}.get(s.inverter_phase, "S"),
            "QPIWS": "".join("01"[place in raised] for place in range(32)),
            "QPI": "PI30",
        }
