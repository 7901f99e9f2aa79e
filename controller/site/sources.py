"""The sources of a site as named instances, whichever sections of the site file describe them."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar, cast, get_args

from controller import signals
from controller.site.plant import Connection, Genset, Hydro, Inverter, OtherSource, Pv, WindTurbine

MAX_OF_A_KIND = 8
Equipment = Hydro | Genset | Inverter | Pv | WindTurbine | OtherSource
Machine = TypeVar("Machine", bound=Hydro | Genset | Inverter)


class Kind(NamedTuple):
    section: str
    plural: str | None = None
    """The table that lists several by name."""


OTHER_ROLES = tuple(section.role for section in OtherSource.__subclasses__())
"""The kinds of source that no other module knows by name."""
KINDS = {
    "turbine": Kind("hydro", "turbines"),
    "genset": Kind("genset", "gensets"),
    "inverter": Kind("inverter", "inverters"),
    "pv": Kind("pv"),
    "wind": Kind("wind_turbine"),
    **{role: Kind(role) for role in OTHER_ROLES},
}
"""By the role that a device needs to speak for such a source."""
ROLES = (*get_args(signals.Role), *OTHER_ROLES)
"""Everything that a device can be to a plant."""
for _role in OTHER_ROLES:
    signals.add_source(_role)


def other_label(role: str) -> str:
    """What people see as the name of one of the `OTHER_ROLES`."""
    return role.replace("_", " ").capitalize()


class Source(NamedTuple):
    name: str
    role: str
    equipment: Equipment

    @property
    def connection(self) -> Connection:
        # By its keys, because `isinstance` is slow on a section and every cycle asks this many times.
        keys = self.equipment.__dict__
        return keys.get("connection") or ("battery" if keys.get("coupling") == "dc" else "parallel")

    def split(self, names: Sequence[str]) -> list["Source"]:
        """Equal parts: one [inverter] section with several inverter devices describes them together."""
        part = self.equipment.model_copy(update={"rated_kw": self.equipment.rated_kw / len(names)})
        return [Source(name, self.role, part) for name in names]


def as_one(machines: Sequence[Machine]) -> Machine:
    """The largest, with the rating of all that can run together."""
    largest = max(machines, key=lambda machine: machine.rated_kw)
    if len(machines) == 1 or getattr(largest, "connection", "") in ("changeover", "inverter-input"):
        return largest
    added = [key for key in ("rated_kw", "design_flow_m3s", "tank_l") if hasattr(largest, key)]
    totals = {key: sum(getattr(each, key) for each in machines) for key in added}
    return cast(Machine, largest.model_copy(update=totals))
