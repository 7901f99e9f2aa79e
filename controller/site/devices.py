"""The buses and the devices on them."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Literal

from pydantic import Field, ValidationInfo, field_validator

from controller.signals import SIGNALS
from controller.site.base import Section
from controller.site.sources import ROLES

if TYPE_CHECKING:
    AnyRole = str
else:
    AnyRole = Literal[ROLES]
BusKind = Literal["rtu", "tcp", "rtu-over-tcp", "solarman", "serial"]
Parity = Literal["N", "E", "O"]
Direction = Literal["auto", "rts", "rts-inverted"]
CORRECTABLE = tuple(name for name in SIGNALS if name.endswith(("_w", "current_a")) and "setpoint" not in name)
MODBUS_TCP_PORT = 502
SOLARMAN_PORT = 8899
_NETWORK_KINDS = {"tcp": "Modbus TCP", "rtu-over-tcp": "RTU over TCP", "solarman": "Solarman V5"}
_TCP_PORT = 'A TCP port goes after the host, as in address = "192.168.1.20:502".'


def split_address(address: str, usual_port: int = MODBUS_TCP_PORT) -> tuple[str, int]:
    """Host and port of "HOST", "HOST:PORT" or "[IPv6]:PORT". Raises ValueError, with the cure."""
    text = address.strip()
    if text.startswith("["):
        host, _, rest = text[1:].partition("]")
        colon, port = rest[:1], rest[1:]
    else:
        host, colon, port = text.partition(":")
    port = port if colon else str(usual_port)
    labels = host.removesuffix(".").split(".")
    good_host = all(0 < len(label) < 64 for label in labels) and all(
        letter.isascii() and (letter.isalnum() or letter in ".-_:%") for letter in host
    )
    good_port = colon in ("", ":") and port.isascii() and port.isdigit() and len(port) < 6
    if not (good_host and good_port and 0 < int(port) < 65_536):
        raise ValueError('this is not a network address. Write HOST:PORT, such as "192.168.1.20:502"')
    return host, int(port)


class Bus(Section):
    also_called: ClassVar = {
        "kind": ("type", "protocol", "method", "mode", "transport"),
        "port": ("device", "dev", "path", "tty", "com", "serial", "serial_port"),
        "address": ("host", "hostname", "ip", "ip_address", "url"),
        "baud": ("speed", "rate", "bitrate", "bps"),
    }
    cures: ClassVar = {
        "tcp_port": _TCP_PORT,
        **dict.fromkeys(("bytesize", "data_bits", "databits"), "Remove it: there are always 8 data bits."),
        **dict.fromkeys(("timeout", "timeout_s"), "Give timeout_s to each device under [devices]."),
    }

    kind: BusKind
    """The kind "serial" is a plain protocol such as VE.Direct, with one device on the port. The kind
    "solarman" is the Wi-Fi stick that comes with a Deye."""
    port: str | None = Field(default=None, min_length=1, max_length=1024)
    """The serial port, best by its name under /dev/serial/by-id. Or USB HID, such as /dev/hidraw0."""
    address: str | None = None
    """HOST:PORT of a TCP device or gateway."""
    baud: int = Field(default=9600, ge=300, le=1_000_000)
    """The baud rate of the port, or of the line behind an RTU-over-TCP gateway."""
    parity: Parity = "N"
    """None, even or odd, as set in the devices."""
    stop_bits: Literal[1, 2] = 1
    """The number of stop bits, as set in the devices."""
    gap_s: float = Field(default=0, ge=0, le=5)
    """Silence before each request, for devices that need it."""
    echo: bool = False
    """The adapter echoes the bytes that it sends."""
    direction: Direction = "auto"
    """What switches an RS-485 adapter to sending. Most do it themselves; some HATs need "rts" or
    "rts-inverted"."""
    logger_serial: int | None = Field(default=None, ge=1, le=0xFFFF_FFFF)
    """The serial number on a Solarman stick. Default: the one that the stick gives."""

    @field_validator("kind", "parity", "direction", mode="before")
    @classmethod
    def _in_any_case(cls, value: object) -> object:
        if not isinstance(value, str):
            return value
        word = value.strip().lower()
        return word[0].upper() if word in ("n", "e", "o", "none", "even", "odd") else word

    @field_validator("address")
    @classmethod
    def _is_an_address(cls, address: str | None) -> str | None:
        if address is not None:
            split_address(address)
        return address

    @field_validator("port", mode="before")
    @classmethod
    def _is_no_number(cls, port: object) -> object:
        if isinstance(port, int):
            raise ValueError(f'this key is for a serial port, such as "/dev/ttyUSB0". {_TCP_PORT}')
        return port

    @field_validator("port")
    @classmethod
    def _is_a_path(cls, port: str | None) -> str | None:
        if port is not None and not port.isprintable():
            raise ValueError("this is not the path of a serial port. See `ls /dev/serial/by-id`")
        return port

    @field_validator("direction")
    @classmethod
    def _has_a_port(cls, direction: Direction, info: ValidationInfo) -> Direction:
        if direction != "auto" and info.data.get("kind") in _NETWORK_KINDS:
            raise ValueError("this is for a serial port of this computer. Remove it")
        return direction

    @field_validator("logger_serial")
    @classmethod
    def _has_a_stick(cls, serial: int | None, info: ValidationInfo) -> int | None:
        if serial is not None and info.data.get("kind", "solarman") != "solarman":
            raise ValueError('this is for a bus with kind = "solarman". Remove it, or change kind')
        return serial

    @property
    def on_network(self) -> bool:
        return self.kind in _NETWORK_KINDS

    @property
    def host_and_port(self) -> tuple[str, int]:
        return split_address(self.place, SOLARMAN_PORT if self.kind == "solarman" else MODBUS_TCP_PORT)

    @property
    def is_hid(self) -> bool:
        """Whether its port is a USB HID node, by its own name or by the name that it links to."""
        port = self.port or ""
        return bool(port) and any(
            Path(name).name.startswith("hidraw") for name in (port, os.path.realpath(port))
        )

    @property
    def place(self) -> str:
        """Its address or its port."""
        return (self.address if self.on_network else self.port) or ""

    @property
    def description(self) -> str:
        if self.on_network:
            return _NETWORK_KINDS[self.kind]
        return "USB HID" if self.is_hid else f"{self.baud} 8{self.parity}{self.stop_bits}"

    @property
    def byte_s(self) -> float:
        """How long one byte takes on the wire: start bit, eight data bits, parity and stop bits."""
        return 0.0 if self.kind == "tcp" else (9 + (self.parity != "N") + self.stop_bits) / self.baud

    @property
    def silence_s(self) -> float:
        """The least silence before a request. Modbus RTU asks for 3.5 bytes, and never under 1.75 ms."""
        return self.gap_s if self.kind == "tcp" else max(self.gap_s, 3.5 * self.byte_s, 0.00175)

    def located(self, folder: Path) -> "Bus":
        """The same bus, with a relative port taken from the site file's folder."""
        return self if self.port is None else self.model_copy(update={"port": str(folder / self.port)})


class Device(Section):
    also_called: ClassVar = {
        "profile": ("type", "model", "driver", "template"),
        "bus": ("line", "hub", "link"),
        "unit": ("slave", "slave_id", "slaveid", "slave_address", "address", "id", "device_id", "modbus_id"),
        "poll_s": ("interval", "interval_s", "scan_interval", "period_s"),
    }
    cures = dict.fromkeys(("host", "ip"), "Give it as the address of its bus under [buses].")

    profile: str
    """A bundled profile's name, or the path of a profile file beside the site file."""
    bus: str
    """The name of its bus under `[buses]`."""
    unit: int = Field(default=1, ge=0, le=255)
    """Its Modbus unit id, or the address of a battery's first pack."""
    roles: tuple[AnyRole, ...] | None = None
    """What it measures or controls in this plant. Default: the profile's default roles."""
    poll_s: float | None = Field(default=None, ge=0.01, le=3600)
    """The time between its normal polls. Points that the frequency loop needs are read every cycle."""
    timeout_s: float | None = Field(default=None, ge=0.01, le=30)
    """How long it may take to answer. The transmission time of the bytes is added."""
    packs: int | None = Field(default=None, ge=1, le=16)
    """How many battery packs share its port, from `unit` on. Default: as many as answer."""
    source: str | None = None
    """The turbine, genset or inverter that it reads or controls, if the site has several of that kind."""
    variant: str | tuple[str, ...] = ()
    """Its variant and exceptions in the profile, if its readings do not show them. Default: detected."""
    droop_setpoint: bool | None = None
    """Whether a SunSpec inverter's setpoint is its power at nominal frequency. If not, none is sent."""
    correct: dict[str, float] = Field(default_factory=dict, max_length=16)
    """Factors for signals that it reads wrongly: `{ meter.power_w = -1 }` for reversed transformers, or
    0.25 where it reads 4 times too high. A meter's factor holds for each phase too."""

    @field_validator("correct", mode="before")
    @classmethod
    def _by_signal(cls, table: object) -> object:
        """`meter.power_w = -1` means the same as `"meter.power_w" = -1`."""
        if not isinstance(table, dict):
            return table
        flat = {key: value for key, value in table.items() if not isinstance(value, dict)}
        nested = ((role, inner) for role, inner in table.items() if isinstance(inner, dict))
        return flat | {f"{role}.{what}": value for role, inner in nested for what, value in inner.items()}

    @field_validator("correct")
    @classmethod
    def _are_factors(cls, factors: dict[str, float]) -> dict[str, float]:
        for signal, factor in factors.items():
            if signal not in CORRECTABLE:
                raise ValueError(f"only these can be corrected: {', '.join(CORRECTABLE)}")
            if not 0.001 <= abs(factor) <= 1000:
                raise ValueError(f"give {signal} a factor from 0.001 to 1000, with a minus to reverse it")
        return factors

    def factor(self, signal: str) -> float:
        """What this signal is multiplied by, as it comes from the device."""
        own = self.correct.get(signal, 1.0)
        return own * self.correct.get("meter.power_w", 1.0) if signal.startswith("meter.power_l") else own

    @property
    def variants(self) -> tuple[str, ...]:
        return (self.variant,) if isinstance(self.variant, str) else self.variant
