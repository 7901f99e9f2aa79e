"""Work locks. Each person puts on their own, and a machine or feeder is free when the last is lifted."""

from typing import NamedTuple

from controller.control.layout import Layout
from controller.control.orders import Order
from controller.errors import InputError
from controller.site.sources import OTHER_ROLES
from controller.textfile import printable

MOST_LOCKS = 16
LONGEST_NAME = 40
LONGEST_NOTE = 200
"""With these limits, the locks fit in the room that is kept on the card."""
LOCKABLE = ("turbine", "genset", "inverter", *OTHER_ROLES)


class Lock(NamedTuple):
    source: str
    feeder: str
    """One of the two is empty."""
    name: str
    note: str
    local_s: float

    def is_on(self, order: Order) -> bool:
        """Whether the order is about the same machine or feeder."""
        return (self.source, self.feeder) == (order.source, order.feeder)

    def is_by(self, name: str) -> bool:
        """Letter case does not count."""
        return self.name.casefold() == name.casefold()


Locks = tuple[Lock, ...]


def lockable(layout: Layout) -> list[str]:
    """The machines that can be locked, by name."""
    return [name for role in LOCKABLE for name in layout.names[role]]


def machines_under(layout: Layout, source: str) -> tuple[str, ...]:
    """One [inverter] section is split among its devices only once they have answered."""
    if source in layout.sources:
        return (source,)
    whole = source == "inverter" or (source in layout.site.devices and "inverter" in layout.sources)
    return layout.names["inverter"] if whole else ()


def check_machine(layout: Layout, source: str) -> None:
    """Raises InputError unless this names a machine that can be locked."""
    known = lockable(layout)
    if source not in known and not (source == "inverter" and layout.names["inverter"]):
        raise InputError(f'There is no machine "{printable(source)}". Choose one of: {", ".join(known)}.')


def put_on(layout: Layout, locks: Locks, order: Order, local_s: float) -> Locks:
    """The same person's lock on the same thing takes the new note."""
    feeders = layout.site.feeders
    if bool(order.source) == bool(order.feeder):
        raise InputError("A lock is for one machine or one feeder. Give either source or feeder.")
    if order.source:
        check_machine(layout, order.source)
    elif order.feeder not in feeders:
        raise InputError(f'There is no feeder "{order.feeder}". Choose one of: {", ".join(feeders)}.')
    if not 0 < len(order.name) <= LONGEST_NAME:
        raise InputError(f"A lock needs your name, in at most {LONGEST_NAME} characters.")
    if len(order.note) > LONGEST_NOTE:
        raise InputError(f"The note is too long. Use at most {LONGEST_NOTE} characters.")
    others = tuple(lock for lock in locks if not (lock.is_on(order) and lock.is_by(order.name)))
    if len(others) >= MOST_LOCKS:
        raise InputError(f"There are {MOST_LOCKS} locks already. Lift one, or stop the plant.")
    return (*others, Lock(order.source, order.feeder, order.name, order.note, float(round(local_s))))


def lift(locks: Locks, order: Order) -> Locks:
    """Only the lock with this name. It may be on something that the site file no longer has."""
    names = [lock.name for lock in locks if lock.is_on(order)]
    if not names:
        raise InputError("It has no work lock.")
    left = tuple(lock for lock in locks if not (lock.is_on(order) and lock.is_by(order.name)))
    if len(left) == len(locks):
        name = ", ".join(names)
        raise InputError(f"Give the name that is on the lock: {name}.")
    return left
