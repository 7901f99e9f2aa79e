"""Step 1: asking for what a scan could not know. Only what the site file lacks is asked."""

import re
from typing import Any

from pydantic import BaseModel

from controller.devices.capabilities import SECTION_OF_ROLE
from controller.devices.commissioning.guided.dialogue import REQUIRED, Dialogue, Key, one_of, some_of, words
from controller.devices.drivers.selection import usual_layout
from controller.devices.profiles.loading import load_profile
from controller.devices.profiles.schema import role_of
from controller.site import Site
from controller.site.feeders import Deferrable, Feeder, Motor
from controller.site.io import Wire
from controller.site.plant import Ballast, Battery, Genset, Hydro, Inverter, OtherSource, Pv, WindTurbine
from controller.site.schema import Village

_Questions = tuple[tuple[str, str, Any], ...]
_PLACE: _Questions = (
    ("frequency_hz", "The plant's frequency, 50 or 60 Hz?", 50),
    ("phases", "How many phases, 1 or 3?", 3),
    ("latitude_deg", "Latitude in degrees, negative in the south?", None),
    ("longitude_deg", "Longitude in degrees, negative in the west?", None),
    ("utc_offset_h", "Hours that the village's clock is ahead of UTC?", None),
)
_EQUIPMENT: dict[str, tuple[type[BaseModel], _Questions]] = {
    "turbine": (
        Hydro,
        (
            ("rated_kw", "The turbine's output at full gate, kW?", REQUIRED),
            ("net_head_m", "Its net head, m?", REQUIRED),
            ("design_flow_m3s", "Its flow at full gate, m³/s (100 l/s is 0.1)?", REQUIRED),
            (
                "connection",
                "How is it connected: parallel, inverter-input, changeover or battery?",
                "parallel",
            ),
        ),
    ),
    "ballast": (Ballast, (("rated_kw", "The ballast or diversion load, all elements, kW?", REQUIRED),)),
    "pv": (
        Pv,
        (
            ("rated_kw", "The PV modules' peak power, kW?", REQUIRED),
            ("coupling", "Charge controllers (dc), or PV inverters (ac)?", "dc"),
        ),
    ),
    "wind": (WindTurbine, (("rated_kw", "The wind turbines' rating, kW?", REQUIRED),)),
    **{
        section.role: (section, (("rated_kw", f"The {section.role} source's rating, kW?", REQUIRED),))
        for section in OtherSource.__subclasses__()
    },
    "battery": (
        Battery,
        (
            ("chemistry", "The battery, lead-acid or lithium?", REQUIRED),
            ("nominal_voltage_v", "The whole bank's nominal voltage?", 48),
            ("capacity_kwh", "Its capacity, kWh (Ah times V, over 1000)?", REQUIRED),
        ),
    ),
    "inverter": (Inverter, (("rated_kw", "The inverters' continuous output together, kW?", REQUIRED),)),
    "genset": (
        Genset,
        (
            ("rated_kw", "The genset's continuous output, kW?", REQUIRED),
            ("connection", "How is it connected: inverter-input, changeover or parallel?", "inverter-input"),
        ),
    ),
}
_SELF_HOLDING_DROOP_HZ = 0.1
_NAME = re.compile(r"[\w-]{1,40}")


def _feeder_names(given: Any) -> list[str]:
    names = list(dict.fromkeys(words(given)))
    if len(names) > 64 or not all(map(_NAME.fullmatch, names)):
        raise ValueError("give up to 64 names of letters, digits and hyphens, such as clinic, homes-north")
    return names


class _Description:
    def __init__(self, site: Site, talk: Dialogue) -> None:
        self.site, self.talk = site, talk
        self.changes: dict[Key, Any] = {}
        self.offers: dict[str, frozenset[str]] = {}
        self.controls: dict[str, frozenset[str]] = {}
        """By device, its signals and its controls in the roles that it has now."""

    def takes(self, control: str) -> bool:
        return any(control in controls for controls in self.controls.values())

    def givers(self, key: str) -> list[str]:
        return [name for name, offer in self.offers.items() if key in offer]

    async def ask_all(self, table: Key, model: type[BaseModel], questions: _Questions) -> None:
        for name, question, default in questions:
            if (value := await self.talk.ask_key(table, model, name, question, default)) is not None:
                self.changes[(*table, name)] = value

    async def roles(self, ask: bool) -> set[str]:
        """A scan cannot tell what a meter is wired to, or which of its roles an inverter fills."""
        site, found = self.site, set[str]()
        for name, device in site.devices.items():
            profile = load_profile(device.profile, site.folder)
            could = sorted(
                {role_of(key) for part in profile.parts for key in (*part.signals, *part.controls)}
            )
            roles: list[str] = list(profile.roles if device.roles is None else device.roles)
            if ask and len(could) > 1:
                question = (
                    f"Which roles does {name} ({profile.name}, unit {device.unit}) have: {', '.join(could)}?"
                )
                chosen = await self.talk.ask(("devices", name, "roles"), question, some_of(could), roles)
                if chosen != roles:
                    self.changes["devices", name, "roles"] = roles = chosen
            layout = usual_layout(profile, roles, device.variants)
            self.offers[name], self.controls[name] = (
                frozenset(key for key in keys if role_of(key) in roles)
                for keys in (layout.signals, layout.controls)
            )
            found.update(roles)
            if profile.protocol == "sunspec" and "inverter" in roles and device.droop_setpoint is None:
                question = (
                    f"Does its maker say that the setpoint of {name} is its power at nominal frequency?"
                )
                key = ("devices", name, "droop_setpoint")
                self.changes[key] = await self.talk.confirm(key, question)
                if not self.changes[key]:
                    self.controls[name] -= {"inverter.setpoint_w"}
        return found

    async def wire(self, key: Key, way: str, what: str, prefix: str, default: Any = None) -> bool:
        """A signal or a control on a channel, if some module has that kind."""
        if not (modules := self.any_channel(prefix)):
            return False
        question = f"Which channel {what}?" + (" (Enter if none)" if default is None else "")
        if (channel := await self.talk.ask_key(("io", *key), Wire, way, question, default)) is None:
            return False
        self.changes[("io", *key)] = {
            "device": await self.module(("io", *key, "device"), modules),
            way: channel,
        }
        return True

    def any_channel(self, prefix: str) -> list[str]:
        return [name for name, offer in self.offers.items() if f"{prefix}1" in offer | self.controls[name]]

    async def module(self, key: Key, modules: list[str]) -> str:
        if len(modules) == 1:
            return modules[0]
        return await self.talk.ask(
            key, f"On which module: {', '.join(modules)}?", one_of(modules), modules[0]
        )

    async def turbine(self) -> None:
        table, apart = ("hydro",), self.changes["hydro", "connection"] == "battery"
        if not self.takes("turbine.gate_pct"):
            question = "What moves its gate: hand, motor, or its own governor?"
            await self.ask_all(table, Hydro, (("gate", question, "hand"),))
        if self.changes.get(("hydro", "gate")) == "motor":
            await self.wire(("turbine", "raise_s"), "pulse", "opens the gate", "relay.pulse_", REQUIRED)
            await self.wire(("turbine", "lower_s"), "pulse", "shuts the gate", "relay.pulse_", REQUIRED)
            for signal, what in (
                ("gate_pct", "the gate's position"),
                ("forebay_level_pct", "the forebay's level"),
            ):
                key = ("io", "turbine", signal)
                if await self.wire(key[1:], "analog", f"reads {what}", "analog.input_"):
                    question = "What does it read at 0 and at 100 %, in mA or V?"
                    self.changes[key]["input"] = await self.talk.ask_key(
                        key, Wire, "input", question, [4, 20]
                    )
        if not (apart or self.givers("turbine.online") or self.givers("inverter.online")):
            await self.wire(("meter", "live"), "contact", "shows that the bus has voltage", "relay.input_")

    def ballast(self) -> None:
        if self.takes("ballast.setpoint_w") or self.changes.get(("hydro", "connection")) == "battery":
            return
        self.changes["ballast", "isochronous"] = True
        connection = self.changes.get(("hydro", "connection"))
        drawn = "inverter.input_power_w" if connection == "inverter-input" else "meter.power_w"
        alone = connection == "inverter-input" or (
            connection == "parallel" and not self.givers("inverter.power_w")
        )
        measured = self.givers("turbine.power_w") and (connection == "inverter-input" or self.givers(drawn))
        if alone and measured and not self.givers("ballast.power_w"):
            self.changes["io", "ballast", "power_w"] = {"sum": ["turbine.power_w", f"-{drawn}"]}

    async def equipment(self, roles: set[str], draft: bool) -> None:
        talk = self.talk
        if "inverter" in roles:
            roles.add("battery")
        unseen = [("ballast", "Does a load controller burn the surplus?", True)] if "turbine" in roles else []
        for role, question, default in (*unseen, ("genset", "Is there a genset?", False)) if draft else ():
            if role not in roles and await talk.confirm(("has", role), question, default):
                roles.add(role)
        for role, section in SECTION_OF_ROLE.items():
            if role not in roles or getattr(self.site, section):
                continue
            await self.ask_all((section,), *_EQUIPMENT[role])
            if role == "turbine":
                await self.turbine()
            elif role == "ballast":
                self.ballast()
            elif role == "inverter" and not self.takes("inverter.setpoint_w"):
                self.changes["inverter", "droop_hz"] = _SELF_HOLDING_DROOP_HZ
            elif role == "genset" and not self.takes("genset.run"):
                await self.wire(("genset", "run"), "relay", "starts the genset", "relay.close_")
            if self.changes.get((section, "connection")) == "changeover":
                await self.contactor(role)

    async def contactor(self, role: str) -> None:
        key = ("io", role, "connect")
        if await self.wire(key[1:], "relay", f"switches the {role}'s contactor", "relay.close_"):
            if await self.talk.confirm((*key, "inverted"), "Is it normally closed?", role == "turbine"):
                self.changes[key]["inverted"] = True
            await self.wire(
                (role, "connected"), "contact", "shows that it is closed", "relay.input_", REQUIRED
            )

    async def feeders(self) -> None:
        question = "Name the feeders, with commas between them, such as clinic, homes, mill:"
        for name in await self.talk.ask(("feeders",), question, _feeder_names, list[str]()):
            table = ("feeders", name)
            priority = f"{name}: its priority, from 1 (critical) to 9 (shed first)?"
            await self.ask_all(table, Feeder, (("priority", priority, REQUIRED),))
            await self.feeder_relay(table)
            kind = await self.talk.ask(
                (*table, "kind"),
                "Does it feed homes, a motor or a pump?",
                one_of(("homes", "motor", "pump")),
                "homes",
            )
            power = ("power_kw", "Its power while it runs, kW?", REQUIRED)
            if kind == "motor":
                hours = ("hours", "Its working hours, such as 9, 17?", REQUIRED)
                await self.ask_all((*table, "motor"), Motor, (power, hours))
                if (*table, "relay") in self.changes:
                    self.changes[(*table, "wait_for_person")] = True
            elif kind == "pump":
                need = ("daily_kwh", "What it needs each day, kWh?", REQUIRED)
                await self.ask_all((*table, "deferrable"), Deferrable, (power, need))

    async def feeder_relay(self, table: Key) -> None:
        if not (boards := self.any_channel("relay.close_")):
            return
        await self.ask_all(table, Feeder, (("channel", "Its relay's channel? (Enter if none)", None),))
        if (*table, "channel") not in self.changes:
            return
        self.changes[(*table, "relay")] = board = await self.module((*table, "relay"), boards)
        if await self.talk.confirm((*table, "normally_closed"), "Is it on while its relay is off?"):
            self.changes[(*table, "normally_closed")] = True
        if board in self.any_channel("relay.input_"):
            question = "Which input shows its contactor closed? (Enter if none)"
            await self.ask_all(table, Feeder, (("feedback", question, None),))


async def describe(site: Site, talk: Dialogue) -> dict[Key, Any]:
    """The changes that make a draft from `mebrat init` a whole site file."""
    description, draft = _Description(site, talk), not site.sources
    if draft:
        await description.ask_all(("site",), Village, _PLACE)
    await description.equipment(await description.roles(draft), draft)
    if not site.feeders:
        await description.feeders()
    return description.changes
