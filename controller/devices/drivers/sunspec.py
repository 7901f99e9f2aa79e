"""SunSpec: find the chain of models on a device, and lay the profile's models over it."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from controller.devices.drivers.modbus import RegisterDriver
from controller.devices.profiles.exceptions import with_exceptions, without
from controller.devices.profiles.formulas import meets
from controller.devices.profiles.schema import Departure, DeviceMap, Model, Point, Profile, Span, merged
from controller.devices.protocol import DeviceError, Exchange, ReadRequest

MARKER = (0x5375, 0x6E53)
BASE_ADDRESSES = (40000, 0, 50000)
END_IDS = (0xFFFF, 0)
MAX_MODELS = 200
MPPT_MODEL = 160
MPPT_HEAD = 10
MPPT_INPUT_LENGTH = 20
MAX_MPPT_INPUTS = 64
MODEL_LENGTHS = {
    1: 66, 101: 50, 103: 50, 113: 60, 120: 26, 123: 24, 124: 24, 160: 48, 203: 105, 213: 124,
    701: 153, 702: 50, 703: 17, 704: 65, 713: 7, 802: 62,
}  # fmt: skip
LONGEST_READ = 125
SETPOINT = "inverter.setpoint_w"
_FIRST_INPUT = "input_1_"
_LABEL = Point(table="holding", address=1, type="text", length=8)
_FAR_SCALE = Point(table="holding", address=0, power_of_ten=True, hidden=True, poll="slow")
"""For an input too far from its scale factor to come in the same request."""
_NO_DROOP = Departure(without=(SETPOINT, "setpoint_w"))


class Found(NamedTuple):
    """A model on a device: where its id register is, and how many registers follow its length register."""

    id: int
    address: int
    length: int


class SunSpecDriver(RegisterDriver):
    chain: Sequence[Found] = ()

    def _find_layout(self) -> Exchange[DeviceMap]:
        self.chain = yield from self._walk((yield from self._find_marker()) + len(MARKER))
        self.lay_out(self.chain)
        parts, hollow = [], []
        for model, found in _models_in(self.profile, self.chain):
            inputs = (yield from self._pv_inputs(model, found)) if found.id == MPPT_MODEL else ()
            part = _placed(model, found, inputs)
            if model.roles and (count := sum(other.id == found.id for other in self.chain)) > 1:
                self._remarks += (f"it lists model {found.id} {count} times, and only the first is read",)
            if (yield from self._is_there(part)):
                parts.append(part)
            else:
                hollow.append(part.model_copy(update={"roles": ()}))
        layout = merged(*parts, *hollow, self.profile)
        return (
            layout if (yield from self._setpoint_is_droop(layout)) else with_exceptions(layout, [_NO_DROOP])
        )

    def _is_there(self, part: Model) -> Exchange[bool]:
        """Some inverters list a battery's model whether or not they have one."""
        for name in part.present_if:
            if name in part.points and (yield from self.fetch(name, part)):
                return True
        return not part.present_if

    def _pv_inputs(self, model: Model, found: Found) -> Exchange[list[int]]:
        """Hybrid inverters list their battery among the inputs, and only its label tells."""
        inputs = []
        for n in range(_input_count(found)):
            first = found.address + MPPT_HEAD + n * MPPT_INPUT_LENGTH
            label = DeviceMap.model_construct(points={"label": _LABEL.moved(first)})
            if not (model.not_pv and meets((yield from self.fetch("label", label)), model.not_pv)):
                inputs.append(n)
        return inputs

    def _setpoint_is_droop(self, layout: DeviceMap) -> Exchange[bool]:
        """The site file's word holds. Without it, a device is ruled out if it says it follows the grid."""
        if self.setup.droop_setpoint is not None or SETPOINT not in self.setup.controls(layout):
            return self.setup.droop_setpoint is not False
        mode = (yield from self.fetch("grid_mode", layout)) if "grid_mode" in layout.points else None
        if meets(mode, "*following*") and not meets(mode, "*forming*"):
            cure = "If it does shift a droop line, give the device droop_setpoint = true"
            self._remarks += (f"its setpoint is not used, since it says that it follows the grid. {cure}",)
            return False
        return True

    def lay_out(self, chain: Sequence[Found]) -> DeviceMap:
        # The standard lets a master read any part of a model, but devices differ about crossing two.
        spans = tuple(
            Span.model_construct(table="holding", address=m.address, length=m.length + 2) for m in chain
        )
        self._limits = self.profile.limits.model_copy(update={"blocks": spans})
        self.variant = "models " + ", ".join(str(model.id) for model in chain)
        return layout_of(self.profile, chain)

    def _find_marker(self) -> Exchange[int]:
        silence: DeviceError | None = None
        known = [self.chain[0].address - len(MARKER)] if self.chain else []
        for base in dict.fromkeys((*known, *BASE_ADDRESSES)):
            try:
                reply = yield from self._survey.ask(ReadRequest("holding", base, len(MARKER)))
            except DeviceError as error:
                if base in known:
                    raise
                silence = silence or error  # Some devices ignore a request for an address that they lack.
                continue
            if reply is not None and tuple(reply[:2]) == MARKER:
                return base
        raise silence or DeviceError(
            "it has no SunSpec marker at 40000, 0 or 50000. Check the unit id, and that SunSpec is turned on"
        )

    def _walk(self, address: int) -> Exchange[list[Found]]:
        chain: list[Found] = []
        while len(chain) < MAX_MODELS and address < 0xFFFF:
            head = yield from self._survey.ask_or_do_without(ReadRequest("holding", address, 2))
            if head is None or head[0] in END_IDS or address + 2 + head[1] > 0x10000:
                break
            chain.append(Found(head[0], address, head[1]))
            address += 2 + head[1]
        return chain


def layout_of(profile: Profile, chain: Sequence[Found]) -> DeviceMap:
    """The profile lists its models best first. Unknown models and repeats are skipped."""
    parts = [
        _placed(model, found, range(_input_count(found)) if found.id == MPPT_MODEL else ())
        for model, found in _models_in(profile, chain)
    ]
    return merged(*parts, profile)


def _models_in(profile: Profile, chain: Sequence[Found]) -> Iterator[tuple[Model, Found]]:
    for model in profile.models.values():
        if found := next((found for found in chain if found.id in model.ids), None):
            yield model, found


def _placed(model: Model, found: Found, inputs: Sequence[int]) -> Model:
    """The device's own length counts: older revisions of a model are shorter."""
    points = _with_inputs(model.points, inputs) if found.id == MPPT_MODEL else model.points
    beyond = [
        n for n, p in points.items() if max((*p.registers, p.exponent_address or 0)) >= found.length + 2
    ]
    placed = {name: point.moved(found.address) for name, point in without(points, beyond).items()}
    return model.model_copy(update={"points": placed})


def _input_count(found: Found) -> int:
    return min((found.length + 2 - MPPT_HEAD) // MPPT_INPUT_LENGTH, MAX_MPPT_INPUTS)


def _with_inputs(points: dict[str, Point], inputs: Sequence[int]) -> dict[str, Point]:
    """The profile describes the first input. The others follow it, and share its scale factors."""
    laid = {name: point for name, point in points.items() if not name.startswith(_FIRST_INPUT)}
    for n in inputs:
        for name, point in points.items():
            if not name.startswith(_FIRST_INPUT):
                continue
            moved, at = point.moved(n * MPPT_INPUT_LENGTH), point.exponent_address
            scaling: dict[str, object] = {"exponent_address": at}
            if at is not None and max(moved.registers) - at >= LONGEST_READ:
                laid[f"input_scale_{at}"] = _FAR_SCALE.moved(at)
                scaling = {"exponent_address": None, "scale_by": (f"input_scale_{at}",)}
            laid[name.replace(_FIRST_INPUT, f"input_{n + 1}_")] = moved.model_copy(update=scaling)
    if inputs:
        laid["pv_power_w"] = Point(sum=tuple(f"input_{n + 1}_power_w" for n in inputs))
    return laid


def chain_of(ids: Sequence[int], base: int = BASE_ADDRESSES[0]) -> list[Found]:
    """Where these models lie on a device that has them in this order, at their usual lengths."""
    chain, address = [], base + len(MARKER)
    for model_id in ids:
        chain.append(Found(model_id, address, MODEL_LENGTHS[model_id]))
        address += 2 + MODEL_LENGTHS[model_id]
    return chain


def usual_models(roles: Collection[str]) -> tuple[int, ...]:
    """The models of a typical device in these roles, for when there is no device to ask."""
    if "inverter" in roles:
        return (1, 701, 702, 703, 704, 713, 802)
    if "battery" in roles:
        return (1, 802)
    return (1, 203) if "meter" in roles else (1, 103, 120, 123, 160)
