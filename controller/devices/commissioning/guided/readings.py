"""The end of step 1: the readings against each other, the site file, the nameplates and a clamp meter."""

from typing import Any

from controller.control.crosscheck.blame import misreading, role_of
from controller.control.crosscheck.discrepancy import Discrepancy
from controller.control.crosscheck.power import CONFIRM_S
from controller.control.crosscheck.terms import BATTERY, read_terms
from controller.devices.commissioning.guided.bench import Bench
from controller.devices.commissioning.guided.dialogue import Key, positive
from controller.devices.commissioning.guided.session import Session
from controller.site import Site
from controller.site.devices import CORRECTABLE

_ROUNDS = 4
"""One mistake can hide another, so the plant is looked at again after each correction."""
_COUNT_S = 1800.0
_CLAMP_RATIO = 1.3
_NAMEPLATE_RATIO = 1.15
_USUAL_FACTORS = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 50, 60, 80, 100)


def _rounded(factor: float) -> float:
    """Transformers and shunts come in round sizes, and losses make a measured ratio a little off."""
    size = max(abs(factor), 1 / abs(factor))
    usual = min(_USUAL_FACTORS, key=lambda each: abs(each / size - 1))
    size = usual if abs(usual / size - 1) < 0.1 else size
    return float(f"{size if abs(factor) > 1 else 1 / size:.4g}") * (1 if factor > 0 else -1)


def correction(site: Site, discrepancy: Discrepancy) -> dict[Key, Any]:
    """The changes to the site file that would end a discrepancy. Empty if it needs a screwdriver."""
    if discrepancy.value is None or discrepancy.cause == "channel":
        return {}
    if discrepancy.place:
        return {
            discrepancy.place: int(discrepancy.value)
            if discrepancy.value == int(discrepancy.value)
            else discrepancy.value
        }
    changes: dict[Key, Any] = {}
    for name in discrepancy.devices if discrepancy.signal in CORRECTABLE else ():
        factors = dict(site.devices[name].correct)
        factors[discrepancy.signal] = factors.get(discrepancy.signal, 1) * _rounded(discrepancy.value)
        changes["devices", name, "correct"] = {
            key: f for key, f in factors.items() if abs(f - 1) > 0.01
        } or None
    return changes


async def settle(session: Session, discrepancy: Discrepancy) -> bool:
    """Tell of a discrepancy, and offer its correction. True if that was written."""
    session.talk.say(f"{discrepancy.text}.")
    changes = correction(session.site, discrepancy)
    corrected = bool(changes) and await session.offer(("corrections",), changes)
    session.note("Readings", "corrected" if corrected else "failed", discrepancy.text)
    return corrected


async def _by_clamp_meter(session: Session, bench: Bench) -> list[Discrepancy]:
    """A power that no other instrument vouches for needs a second opinion."""
    layout, discrepancies = bench.looker.wiring.layout, []
    assert layout is not None
    for key, term in read_terms(layout, bench.snapshot, bench.now_s).items():
        role, names = role_of(layout, key), ", ".join(term.devices)
        if key in bench.looker.check.power.agreed_kw or role not in ("meter", "turbine") or not term.kw:
            continue
        question = (
            f"Nothing else measures what {names} does. With a clamp meter, how many kW? (Enter to skip)"
        )
        true_kw = await session.talk.ask(("clamp_kw", key), question, positive, None)
        kw = read_terms(layout, bench.snapshot, bench.now_s)[key].kw
        if true_kw is None or not kw:
            session.note(names, "not tried", "no second instrument has confirmed its ratio")
        elif 1 / _CLAMP_RATIO < kw / true_kw < _CLAMP_RATIO:
            session.note(names, "passed", f"it reads {kw:.2f} kW, and a clamp meter {true_kw:g} kW")
        else:
            discrepancies.append(misreading(role, term.signal, term.devices, kw / true_kw))
    return discrepancies


async def _by_nameplate(session: Session, bench: Bench) -> list[Discrepancy]:
    """Where no device gives its own rating, the installer reads it, without being shown the file's."""
    site, place = session.site, ("inverter", "rated_kw")
    if site.inverter is None or site.inverters or place in bench.looker.check.nameplates:
        return []
    question = "Read the inverters' nameplates. Their continuous output together, kW? (Enter to skip)"
    own_kw, filed_kw = (
        await session.talk.ask(("nameplate_kw", "inverter"), question, positive, None),
        site.inverter.rated_kw,
    )
    if own_kw is None:
        session.note("The inverter's rating", "not tried", "it gives none, and its nameplate was not read")
    elif 1 / _NAMEPLATE_RATIO < own_kw / filed_kw < _NAMEPLATE_RATIO:
        session.note("The inverter's rating", "passed", f"its nameplate has {own_kw:g} kW")
    else:
        text = (
            f"The rating on the inverter's nameplate is {own_kw:g} kW, but the site file has {filed_kw:g} kW"
        )
        return [Discrepancy("rating", text, place=place, value=own_kw)]
    return []


async def _count_the_charge(session: Session, bench: Bench) -> None:
    """Where no device gives the battery's capacity, the current must show it."""
    battery, subject = session.site.battery, "The battery's capacity"
    if battery is None or ("battery", "capacity_kwh") in bench.looker.check.nameplates:
        return
    if bench.seen.soc_pct is None or bench.seen.battery_current_a is None or battery.soc_source != "device":
        session.note(subject, "not tried", "no device measures its current and its charge")
        return
    question = (
        "Count the battery's current against its charge? It writes nothing, and takes up to 30 minutes."
    )
    if await session.talk.allow(("counting",), question):
        await bench.until(lambda: bench.looker.check.charge.found_kwh, _COUNT_S)
    if (found_kwh := bench.looker.check.charge.found_kwh) is None:
        session.note(subject, "not tried", "its charge has not been seen to move far enough")
    elif not any(
        discrepancy.cause == "capacity" or discrepancy.signal.startswith(BATTERY)
        for discrepancy in bench.looker.check.discrepancies
    ):
        session.note(subject, "passed", f"its charge moves as that of {found_kwh:.3g} kWh")


async def _look(session: Session, bench: Bench) -> list[Discrepancy]:
    session.talk.say(f"Comparing the readings for {CONFIRM_S + 5:.0f} s. Nothing is written.")
    await bench.watch(CONFIRM_S + 5)
    check = bench.looker.check
    if check.suspicions != check.discrepancies:
        await bench.until(
            lambda: bench.looker.check.suspicions == bench.looker.check.discrepancies, 2 * CONFIRM_S
        )
    if discrepancies := list(bench.looker.check.discrepancies):
        return discrepancies
    if discrepancies := [*await _by_clamp_meter(session, bench), *await _by_nameplate(session, bench)]:
        return discrepancies
    await _count_the_charge(session, bench)
    return list(bench.looker.check.discrepancies)


def _is_ready(session: Session, bench: Bench) -> bool:
    silent = {name: device for name, device in bench.snapshot.devices.items() if not device.online}
    for name, device in silent.items():
        session.note(name, "failed", f"it gives no reading: {device.problem}. Run `mebrat check --probe`")
    if not silent and not bench.seen.energised:
        session.note("The plant", "failed", "the bus is not seen to be live. Start the plant by hand")
    return not silent and bool(bench.seen.energised)


async def check_readings(session: Session) -> bool:
    """False if the plant is in no state to be tested further."""
    for _ in range(_ROUNDS):
        async with session.bench() as bench:
            if not _is_ready(session, bench):
                return False
            discrepancies = await _look(session, bench)
        if not discrepancies:
            detail = f"all {len(session.site.devices)} devices answer, and nothing contradicts the site file"
            session.note("Readings", "passed", detail)
            return True
        if not all([await settle(session, discrepancy) for discrepancy in discrepancies]):
            return True
    session.note("Readings", "failed", "they still disagree after each correction. Check the wiring")
    return True
