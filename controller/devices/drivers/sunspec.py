"""SunSpec: find the chain of models on a device, and lay the profile's models over it."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from controller.devices.drivers.modbus import RegisterDriver
from controller.devices.profiles.schema import DeviceMap, Point, Profile, Span, merged
from controller.devices.protocol import DeviceError, Exchange, ReadRequest

MARKER = (0x5375, 0x6E53)
BASE_ADDRESSES = (40000, 0, 50000)
END_IDS = (0xFFFF, 0)
MAX_MODELS = 200
MPPT_MODEL = 160
MPPT_HEAD = 10
MPPT_INPUT_LENGTH = 20
MAX_MPPT_INPUTS = 24
MODEL_LENGTHS = {
    1: 66, 101: 50, 103: 50, 113: 60, 120: 26, 123: 24, 124: 24, 160: 48, 203: 105, 213: 124,
    701: 153, 702: 50, 703: 17, 704: 65, 713: 7, 802: 62,
}  # fmt: skip
_FIRST_INPUT = "input_1_"


class Found(NamedTuple):
    """A model on a device: where its id register is, and how many registers follow its length register."""

    id: int
    address: int
    length: int


class SunSpecDriver(RegisterDriver):
    chain: Sequence[Found] = ()

    def _find_layout(self) -> Exchange[DeviceMap]:
        self.chain = yield from self._walk((yield from self._find_marker()) + len(MARKER))
        return self.lay_out(self.chain)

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
            head = yield from self._survey.ask(ReadRequest("holding", address, 2))
            if head is None or head[0] in END_IDS or address + 2 + head[1] > 0x10000:
                break
            chain.append(Found(head[0], address, head[1]))
            address += 2 + head[1]
        return chain


def layout_of(profile: Profile, chain: Sequence[Found]) -> DeviceMap:
    """The profile lists its models best first. Unknown models and repeats are skipped."""
    parts = []
    for model in profile.models.values():
        found = next((found for found in chain if found.id in model.ids), None)
        if found is None:
            continue
        points = model.points | (_mppt_inputs(model.points, found) if found.id == MPPT_MODEL else {})
        placed = {name: point.moved(found.address) for name, point in _within(points, found).items()}
        parts.append(model.model_copy(update={"points": placed}))
    return merged(*parts, profile)


def _mppt_inputs(points: dict[str, Point], found: Found) -> dict[str, Point]:
    """The profile describes the first input. The others follow it, and share its scale factors."""
    count = min((found.length + 2 - MPPT_HEAD) // MPPT_INPUT_LENGTH, MAX_MPPT_INPUTS)
    inputs = {
        name.replace(_FIRST_INPUT, f"input_{n + 1}_"): point.moved(n * MPPT_INPUT_LENGTH).model_copy(
            update={"exponent_address": point.exponent_address}
        )
        for n in range(count)
        for name, point in points.items()
        if name.startswith(_FIRST_INPUT)
    }
    if count:
        inputs["pv_power_w"] = Point(sum=tuple(f"input_{n + 1}_power_w" for n in range(count)))
    return inputs


def _within(points: dict[str, Point], found: Found) -> dict[str, Point]:
    """The device's own length counts: older revisions of a model are shorter."""
    kept = {
        name: point
        for name, point in points.items()
        if max((*point.registers, point.exponent_address or 0)) < found.length + 2
    }
    while lacking := [name for name, point in kept.items() if not set(_relies_on(point)) <= kept.keys()]:
        for name in lacking:
            del kept[name]
    return kept


def _relies_on(point: Point) -> tuple[str, ...]:
    return (*point.inputs, *point.write.before, *point.write.after) if point.write else point.inputs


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
