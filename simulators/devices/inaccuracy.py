"""Power and current as an instrument shows them: miswired, out of calibration, late, or before a loss."""

from collections import deque
from collections.abc import Callable, Mapping
from zlib import crc32

from controller.site import Site
from simulators.plant.port import PlantPort

Number = Callable[[], float]


def _late(source: Number, plant: PlantPort, lag_s: float) -> Number:
    """What it would have shown when it was last asked, `lag_s` or more ago."""
    past: deque[tuple[float, float]] = deque()

    def reading() -> float:
        now_s = plant.now_s
        if not past or past[-1][0] < now_s:
            past.append((now_s, source()))
        while len(past) > 1 and past[1][0] <= now_s - lag_s:
            past.popleft()
        return past[0][1]

    return reading


def _times(source: Number, factor: float) -> Number:
    return lambda: source() * factor


def _loss_factor(site: Site, key: str, loss: float) -> float:
    """The plant's load includes what is lost before the meter, and a charger gives more than arrives."""
    role = key.partition(".")[0]
    if role == "meter":
        return 1 - loss
    charges = any(each.role == role and each.connection == "battery" for each in site.sources.values())
    return 1 / (1 - loss) if charges else 1.0


def as_shown(signals: Mapping[str, Number], site: Site, name: str, plant: PlantPort) -> dict[str, Number]:
    """Those of a device's signals that it does not show truly."""
    error, lag_s, loss = plant.state.inaccuracy
    device, shown = site.devices[name], {}
    # The load's meter errs one way and each other instrument either way, so that some errors add up.
    high = crc32(name.encode()) % 2
    for key, source in signals.items() if error or lag_s or loss or device.correct else ():
        factor, late = 1 / device.factor(key), False
        if key == "battery.current_a" or (key.endswith("_w") and "setpoint" not in key):
            factor *= _loss_factor(site, key, loss)
            factor *= 1 + error if high and not key.startswith("meter.") else 1 - error
            late = lag_s > 0
        if factor != 1:
            shown[key] = source = _times(source, factor)
        if late:
            shown[key] = _late(source, plant, lag_s * (1.0 if high else 0.5))
    return shown
