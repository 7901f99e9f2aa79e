"""Simulated Voltronic inverters, in PI30 and in PI18. They write their text without the profiles' help."""

from collections.abc import Mapping
from typing import ClassVar, NamedTuple

from controller.devices.drivers.pi18 import REFUSED, data_frame, query_frame
from controller.devices.drivers.pi30 import MAX_REPLY_BYTES, NAK, frame
from simulators.devices.protocol import check_fault
from simulators.devices.sources import Instruments


class _Display(NamedTuple):
    """What the inverter measures."""

    input_v: float
    input_hz: float
    output_v: float
    hertz: float
    watts: int
    load_pct: int
    volts: float
    amps: float
    soc_pct: int
    heatsink_c: int
    pv_w: float
    pv_v: float


class _VoltronicTwin:
    """It refuses what it does not know, and a wrong CRC."""

    FAULTS: ClassVar[tuple[str, ...]] = ("frozen", "nonsense", "nak")
    _QUERIES: ClassVar[Mapping[bytes, str]]

    def __init__(self, instruments: Instruments) -> None:
        self.instruments = instruments
        self._fault: str | None = None
        self._frozen: dict[str, bytes] = {}
        self._held = b""

    def receive(self, data: bytes) -> bytes:
        *lines, rest = (self._held + data).split(b"\r")
        self._held = rest[-MAX_REPLY_BYTES:]
        queries = [self._QUERIES.get(line + b"\r", "") if self._fault != "nak" else "" for line in lines]
        return b"".join(self._frozen.get(query) or self._answer(query) for query in queries)

    def push(self) -> bytes:
        return b""

    def set_fault(self, kind: str | None) -> None:
        check_fault(kind, self.FAULTS)
        self._fault = kind
        self._frozen = {q: self._answer(q) for q in self._QUERIES.values()} if kind == "frozen" else {}

    def _answer(self, query: str) -> bytes:
        raise NotImplementedError

    def _signal(self, name: str) -> float:
        source = self.instruments.signals.get(name)
        return source() if source else 0.0

    def _display(self) -> _Display:
        instruments, s, signal = self.instruments, self.instruments.state, self._signal
        own_w, pv_w = signal("inverter.power_w"), signal("pv.power_w") * ("pv" in instruments.roles)
        watts = max(0, round(own_w + signal("inverter.input_power_w")))
        # It sees only its own current. As the battery's monitor, it is taken to be alone on it.
        amps = (
            signal("battery.current_a")
            if "battery" in instruments.roles
            else (pv_w - own_w) / (s.battery_voltage_v or 48)
        )
        shown = _Display(
            signal("inverter.input_voltage_v"),
            signal("inverter.input_frequency_hz"),
            instruments.voltage_v(),
            s.measured_frequency_hz,
            watts,
            round(100 * watts / instruments.rated_w("inverter")),
            s.battery_voltage_v,
            amps,
            round(s.shown_soc_pct),
            round(s.air_temperature_c) + 8,
            pv_w,
            3 * instruments.pv_voltage_v(),
        )
        wild = self._fault == "nonsense"
        return shown._replace(hertz=99.9, volts=99.99, soc_pct=999, watts=99_999) if wild else shown

    def _mode(self, battery: str, line: str, fault: str, standby: str) -> str:
        running = line if self._signal("inverter.input_connected") else battery
        return {"online": running, "tripped": fault}.get(self.instruments.state.inverter_phase, standby)


class Pi30Twin(_VoltronicTwin):
    """An inverter with one PV input. As the variant "revo", it has other things in four fields."""

    _QUERIES: ClassVar = {frame(query): query for query in ("QPIGS", "QMOD", "QPIWS", "QPIRI", "QPI")}

    def _answer(self, query: str) -> bytes:
        instruments, text = self.instruments, NAK
        if query == "QPIGS":
            text = self._status()
        elif query == "QMOD":
            text = self._mode("B", "L", "F", "S")
        elif query == "QPIWS":
            trips = {"overload": (1, 16), "battery-low": (14,), "ground-fault": (1,)}.get(
                instruments.state.inverter_trip, ()
            )
            raised = trips if self._signal("inverter.input_voltage_v") else (5, *trips)
            text = "".join(["01"[place in raised] for place in range(32)])
        elif query == "QPIRI":
            site, watts = instruments.site.site, round(instruments.rated_w("inverter"))
            rated = f"{site.voltage_v:05.1f} {watts / site.voltage_v:04.1f}"
            text = f"{rated} {site.voltage_v:05.1f} {site.frequency_hz:04.1f} {rated[6:]} {watts} {watts} "
            text += "48.0 46.0 42.0 56.4 54.0 2 30 060 0 2 3 9 01 0 0 54.0 0 1"
        elif query == "QPI":
            text = "PI30"
        return frame("(" + text)

    def _status(self) -> str:
        d, instruments = self._display(), self.instruments
        online = instruments.state.inverter_phase == "online"
        va, pv, out, pv_w = d.watts, f"{d.pv_w / (d.pv_v or 1):04.1f}", max(0, round(-d.amps)), round(d.pv_w)
        if "revo" in instruments.site.devices[instruments.name].variants:
            va, pv, out, pv_w = 0, f"{pv_w:04}", round(1000 * instruments.energy_kwh("pv")) % 20_000, 0
        return (
            f"{d.input_v:05.1f} {d.input_hz:04.1f} {d.output_v:05.1f} {d.hertz:04.1f} {va:04} {d.watts:04} "
            f"{d.load_pct:03} 398 {d.volts:05.2f} {max(0, round(d.amps)):03} {d.soc_pct:03} "
            f"{d.heatsink_c:04} {pv} {d.pv_v:05.1f} 00.00 {out:05} "
            f"000{online:d}0{d.amps > 0:d}{d.amps > 0 < d.pv_w:d}0 00 00 {pv_w:05} 010"
        )


class Pi18Twin(_VoltronicTwin):
    _QUERIES: ClassVar = {query_frame(query): query for query in ("GS", "MOD", "PIRI")}

    def _answer(self, query: str) -> bytes:
        if query == "MOD":
            return data_frame(self._mode("03", "05", "04", "01"))
        if query == "PIRI":
            site, watts = self.instruments.site.site, round(self.instruments.rated_w("inverter"))
            volts, amps = f"{10 * site.voltage_v:04.0f}", f"{min(999, 10 * watts / site.voltage_v):03.0f}"
            rated = f"{volts},{amps},{volts},{10 * site.frequency_hz:03.0f},{amps},{watts:04},{watts:04}"
            return data_frame(f"{rated},480,500,520,420,564,540,2,030,060,0,1,2,9,0,0,0,0,1,00")
        if query != "GS":
            return frame(REFUSED)
        d, online = self._display(), self.instruments.state.inverter_phase == "online"
        return data_frame(
            f"{10 * d.input_v:04.0f},{10 * d.input_hz:03.0f},{10 * d.output_v:04.0f},{10 * d.hertz:03.0f},"
            f"{d.watts:04},{d.watts:04},{min(999, d.load_pct):03},{min(999, 10 * d.volts):03.0f},000,000,"
            f"{max(0, round(-d.amps)):03},{max(0, round(d.amps)):03},{d.soc_pct:03},{d.heatsink_c:03},"
            f"000,000,{d.pv_w:04.0f},0000,{10 * d.pv_v:04.0f},0000,0,2,0,{online:d},1,2,0,0"
        )
