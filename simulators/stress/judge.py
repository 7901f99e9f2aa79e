"""The four rules that every case must keep, judged second by second from the plant's true state."""

from collections import Counter
from typing import Any, NamedTuple

from simulators.plant.plant import Plant
from simulators.stress.truth import Truth

GRACE_S = 60.0
LONGEST_OFF_S = 600.0
MOST_STARTS = 5
MOST_SWITCHINGS = 12
MOST_FLASH_WRITES = 20


class Breach(NamedTuple):
    rule: int
    text: str
    limit: dict[str, Any] | None = None
    """The same demand, as a limit of a scenario file."""


class Judge:
    def __init__(self, plant: Plant, truth: Truth) -> None:
        self._plant, self._truth = plant, truth
        self._firm = [name for name, feeder in plant.site.feeders.items() if not feeder.deferrable]
        self._closed = dict(plant.state.feeders_closed)
        self._online = self._machines_online()
        self._carriable_s = self._spell_s = 0.0
        self._waited_s: Counter[str] = Counter()
        self._moves: Counter[str] = Counter()
        self._wrong_starts: set[str] = set()
        self._untripped: set[str] = set()
        self._breaches: dict[tuple[int, str], Breach] = {}
        self.dark_s = self.longest_dark_s = self.excused_s = 0.0
        self.excuses: set[str] = set()
        self.calm_s = 0.0
        """For how long nothing has been switched, and no feeder has been off with power for it."""
        self.all_on = True

    def _machines_online(self) -> dict[str, bool]:
        machines = self._plant.machines
        return {
            name: getattr(machines.states[name], f"{machine.role}_phase") == "online"
            for name, machine in machines.layout.machines.items()
        }

    def _breach(self, subject: str, breach: Breach) -> None:
        self._breaches.setdefault((breach.rule, subject), breach)

    def _back_by(self, feeder: str, since_s: float, says: str) -> dict[str, Any]:
        now_s = self._plant.now_s
        span = {"from_s": max(now_s - since_s + 2, 0), "until_s": now_s}
        return {"says": says, "quantity": f"on:{feeder}", "min": 1, "when": "sometime", **span}

    def look(self) -> None:
        """Call it once a second."""
        truth = self._truth
        dark = [name for name in truth.critical if not truth.lit(name)]
        start_s = truth.start_s() if dark else None
        self._spell_s = self._spell_s + 1 if dark else 0.0
        self._carriable_s = 0.0 if start_s is None else self._carriable_s + 1
        if dark:
            self.dark_s, self.longest_dark_s = self.dark_s + 1, max(self.longest_dark_s, self._spell_s)
            if start_s is None and (excuse := truth.excuse()):
                self.excuses.add(excuse)
                # A machine that waits for a person is no excuse for doing worse than no controller.
                self.excused_s += excuse.startswith("protection")
        if start_s is not None and self._carriable_s > GRACE_S + start_s:
            says = f"{dark[0]} is back within {GRACE_S + start_s:g} s"
            text = f"{dark[0]} stayed dark for over {GRACE_S + start_s:g} s, though a source could carry it"
            self._breach("", Breach(1, text, self._back_by(dark[0], self._carriable_s, says)))
        machines = self._plant.machines
        for name, machine in machines.layout.machines.items():
            if (
                truth.must_not_start(name)
                and getattr(machines.states[name], f"{machine.role}_phase") != "tripped"
            ):
                self._untripped.add(name)
        off = [name for name in self._firm if not truth.lit(name)]
        waiting = truth.with_power_for(off)
        self._waited_s = Counter({name: self._waited_s[name] + 1 for name in waiting})
        for name in waiting:
            if self._waited_s[name] >= LONGEST_OFF_S:
                limit = self._back_by(name, LONGEST_OFF_S, f"{name} is back within 10 minutes")
                self._breach("", Breach(3, f"{name} stayed off for 10 minutes with power for it", limit))
        due = waiting or start_s is not None
        self.calm_s, self.all_on = 0.0 if self._count_moves() or due else self.calm_s + 1, not off

    def _count_moves(self) -> bool:
        closed, online = self._plant.state.feeders_closed, self._machines_online()
        if closed == self._closed and online == self._online:
            return False
        for name in (name for name in closed if closed[name] != self._closed[name]):
            self._moves[f"feeder {name}"] += 1
            if self._moves[f"feeder {name}"] > MOST_SWITCHINGS:
                self._breach(name, Breach(4, f"feeder {name} was switched over {MOST_SWITCHINGS} times"))
        for name in (name for name in online if online[name] > self._online[name]):
            self._moves[name] += 1
            if self._truth.must_not_start(name):
                self._wrong_starts.add(name)
        self._closed, self._online = dict(closed), online
        return True

    @property
    def needs_comparison(self) -> bool:
        """Whether the same run with no controller could change the verdict."""
        unsafe = self._plant.violations or self._wrong_starts or self._cycled(None)
        return self.dark_s - self.excused_s > GRACE_S or bool(unsafe)

    def _cycled(self, alone: "Judge | None") -> list[str]:
        """The machines that started too often, and more often than they do by themselves."""
        return [
            name
            for name in self._online
            if self._moves[name] > max(MOST_STARTS, alone._moves[name] if alone else 0)
        ]

    def breaches(self, flash_writes: dict[str, int], alone: "Judge | None") -> list[Breach]:
        """`alone` judged the same run with no controller. What the fault itself breaks does not count."""
        found = list(self._breaches.values())
        if alone and (worse_s := self.dark_s - self.excused_s - alone.dark_s) > GRACE_S:
            name = self._truth.critical[0]
            limit = {"says": f"{name} is on, as it is with no controller", "quantity": f"on:{name}", "min": 1}
            found.append(
                Breach(2, f"{name} was dark for {worse_s:g} s longer than with no controller", limit)
            )
        anyway = {violation[1:] for violation in alone._plant.violations} if alone else set()
        for kind, source in sorted({violation[1:] for violation in self._plant.violations} - anyway):
            found.append(Breach(4, f"{kind} at {source or 'the plant'}"))
        # Some inverters start again by themselves, whatever the cause of the trip.
        for name in sorted(self._wrong_starts - (alone._untripped if alone else set())):
            found.append(Breach(4, f"{name} was started after a trip that needs a person"))
        found += [Breach(4, f"{name} was started over {MOST_STARTS} times") for name in self._cycled(alone)]
        for name, count in flash_writes.items():
            if count > MOST_FLASH_WRITES:
                found.append(Breach(4, f"{count} writes to the flash memory of {name}"))
        return sorted(found, key=lambda breach: breach.rule)
