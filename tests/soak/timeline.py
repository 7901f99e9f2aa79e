"""What goes wrong in a soak, and when. It follows from the seed alone."""

import math
from random import Random
from typing import NamedTuple

DAY_S = 86_400
RESTARTS_END = 0.5
"""The rest of the run is one unbroken process, as a restart would hide a leak."""
FAULTS_END = 0.95

# Times a day, and the shortest and longest duration in seconds.
FAULTS = {
    "device silent": (12, 5, 1800),
    "device misreads": (12, 5, 1800),
    "noisy lines": (8, 30, 1800),
    "bus unplugged": (6, 5, 900),
    "connection stranded": (4, 1, 1),
    "uplink down": (0.4, 3 * 3600, 2 * DAY_S),
    "influxdb refuses": (4, 20, 3600),
    "influxdb loses its replies": (3, 10, 300),
    "broker down": (4, 20, 3600),
    "disk fails": (3, 10, 1200),
    "clock wrong": (1, 60, 1200),
    "turbine trips": (1, 1, 1),
    "operator's order": (12, 20, 900),
}
RESTARTS = {
    "restart": (2, 1, 30),
    "kill": (3, 2, 30),
    "power cut": (3, 30, 1800),
    "damaged state": (0.5, 30, 60),
    "damaged store": (0.3, 30, 60),
}


class Episode(NamedTuple):
    start_s: float
    end_s: float
    kind: str
    seed: int
    """Chooses the device, bus, reply or order."""


def _spread(random, kinds, table, span_s):
    """One after another, each in a slot of its own."""
    slot_s = span_s / len(kinds)
    for slot, kind in enumerate(kinds):
        _, shortest_s, longest_s = table[kind]
        length_s = min(
            math.exp(random.uniform(math.log(shortest_s), math.log(longest_s))), 0.5 * slot_s, 0.15 * span_s
        )
        start_s = (slot + 0.2) * slot_s + random.uniform(0, 0.8 * slot_s - length_s)
        yield Episode(start_s, start_s + length_s, kind, random.getrandbits(32))


def timeline(seed, duration_s, density=1):
    """(faults, restarts). Every kind happens at least once, and different kinds overlap freely."""
    random = Random(seed)

    def repeated(kind, table, share):
        return [kind] * math.ceil(table[kind][0] * density * share * duration_s / DAY_S)

    faults = [
        episode
        for kind in FAULTS
        for episode in _spread(random, repeated(kind, FAULTS, 1), FAULTS, FAULTS_END * duration_s)
    ]
    kinds = [each for kind in RESTARTS for each in repeated(kind, RESTARTS, RESTARTS_END)]
    random.shuffle(kinds)
    return sorted(faults), list(_spread(random, kinds, RESTARTS, RESTARTS_END * duration_s))
