"""Simulated devices that speak a plain serial protocol. They write their text without the profiles' help."""

import math
from collections.abc import Mapping
from typing import ClassVar

from simulators.devices.models import charge_stage
from simulators.devices.protocol import check_fault
from simulators.devices.sources import Instruments
from simulators.devices.voltronic_twins import Pi30Twin as Pi30Twin

_BLOCK_PERIOD_S = 1.0
_METER_KINDS = {"wind": -8, "turbine": -4, "ballast": 8}
_HEX_FRAME = b":A0102000543"
"""An unsolicited report of register 0x0201, the charger's state."""


class VeDirectTwin:
    """By its role a solar charger, an inverter, or a shunt, which alternates two blocks."""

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
        if instruments.role == "inverter":
            output_v, va = instruments.voltage_v(), abs(instruments.signals["inverter.load_w"]())
            inverter = {
                "PID": "0xA281",
                "FW": "0114",
                "SER#": "HQ0000SIM02",
                "MODE": 2,
                "CS": {"online": 9, "tripped": 2}.get(s.inverter_phase, 0),
                "AC_OUT_V": round(100 * output_v),
                "AC_OUT_I": round(10 * va / (output_v or 1)),
                "AC_OUT_S": round(va),
                "V": round(1000 * volts),
                "AR": {"battery-low": 1, "overload": 256}.get(s.inverter_trip, 0),
                "WARN": 0,
            }
            return [inverter]
        meter = _METER_KINDS.get(instruments.role or "", 0)
        amps = instruments.signals["battery.current_a"]()
        amps = instruments.charge_current_a() * (-1 if meter > 0 else 1) if meter else amps
        battery = instruments.site.battery
        full_ah = 1000 * battery.capacity_kwh / battery.nominal_voltage_v if battery else 200
        live = {
            "PID": "0xA389",
            "V": round(1000 * volts),
            "T": round(s.battery_temperature_c),
            "I": round(1000 * amps),
            "P": round(volts * amps),
            "CE": "---" if meter else round(10 * full_ah * (s.shown_soc_pct - 100)),
            "SOC": "---" if meter else round(10 * s.shown_soc_pct),
            "TTG": "---" if meter else -1,
            "Alarm": "OFF",
            "AR": 0,
            "FW": "0413",
            "MON": meter,
        }
        return [live, {"H17": out, "H18": back}]
