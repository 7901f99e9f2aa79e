"""The five steps, in order."""

import re
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from controller.control.crosscheck.terms import BATTERY
from controller.devices.commissioning.guided.bench import Bench, Upset
from controller.devices.commissioning.guided.changeover import try_changeover
from controller.devices.commissioning.guided.description import describe
from controller.devices.commissioning.guided.dialogue import Key
from controller.devices.commissioning.guided.feeders import try_feeders
from controller.devices.commissioning.guided.limits import try_input_limit, try_pv_limit
from controller.devices.commissioning.guided.machines import try_gate, try_genset
from controller.devices.commissioning.guided.readings import check_readings, settle
from controller.devices.commissioning.guided.record import STEPS, record_html
from controller.devices.commissioning.guided.session import Session
from controller.devices.commissioning.guided.setpoints import levers, prove_lapse, try_setpoint
from controller.errors import InputError, MebratError
from controller.site.checks.commissioning import Commissioning, wiring_checksums
from controller.state_dir import write_atomically

_BLACKS_OUT = {
    "turbine.run": "stopping the turbine",
    "inverter.run": "stopping the inverter",
}


def _begin(session: Session, step: int) -> None:
    session.step = step
    session.talk.say()
    session.talk.say(f"Step {step} of {len(STEPS)}: {STEPS[step - 1]}")


async def _describe(session: Session) -> bool:
    editor = session.editor
    if not (changes := await describe(session.site, session.talk)):
        return True
    try:
        editor.changed(changes)
    except InputError as error:
        if editor.path is None:
            raise
        draft = editor.write_beside(f"{editor.path.name}.draft", editor.text_with(changes))
        raise InputError(*error.problems, f"Your answers are in {draft}. Mend it, and use it.") from None
    if written := await session.offer(("site_file",), changes):
        session.note(
            "The site file", "passed", f"{len(changes)} keys were added from the installer's answers"
        )
    else:
        session.note("The site file", "skipped", "it lacks equipment or feeders, and was not changed")
    return written


async def _try_controls(session: Session, bench: Bench) -> dict[Key, Any]:
    layout, figures = bench.looker.wiring.layout, dict[Key, Any]()
    assert layout is not None
    for lever in levers(bench):
        figures |= await try_setpoint(session, bench, lever)
    await try_pv_limit(session, bench)
    for name, hydro in layout.turbines.items():
        figures |= await try_gate(session, bench, name, hydro)
    for name in layout.names["genset"]:
        figures |= await try_genset(session, bench, name)
    for name in layout.on_input[:1]:
        await try_input_limit(session, bench, name)
    if layout.behind_changeover and not session.failed:
        await try_changeover(session, bench, layout.behind_changeover)
    if left := list(dict.fromkeys(what for key, what in _BLACKS_OUT.items() if key in bench.seen.controls)):
        session.note("Other controls", "not tried", f"{' and '.join(left)} would cut the village's power")
    elif not any(result.step == session.step for result in session.results):
        session.note("Controls", "not tried", "Mebrat has none here but the feeders")
    return figures


async def _on_the_plant(session: Session) -> None:
    _begin(session, 2)
    await try_feeders(session)
    if session.failed:
        session.step = 3
        session.note("Controls", "not tried", "what has failed must be mended first")
        return
    _begin(session, 3)
    figures: dict[Key, Any] = {}
    async with session.bench() as bench:
        try:
            figures = await _try_controls(session, bench)
            if figures:
                session.talk.say("These figures differ from the site file's:")
                await session.offer(("figures",), figures)
            _begin(session, 4)
            await prove_lapse(session, bench)
        except Upset as error:
            session.note("The plant", "failed", f"the test was ended, because {error}")
        # A genset's meter, for one, shows its mistake only once it carries load.
        for discrepancy in bench.looker.check.discrepancies:
            await settle(session, discrepancy)
        check = bench.looker.check
        unproved = bench.seen.battery_current_a is not None and BATTERY not in check.power.agreed_kw
        if unproved and not check.discrepancies:
            session.note("The battery's current", "not tried", "too little has flowed to confirm it")


async def _record(session: Session, record: Path | None) -> None:
    editor, talk, ok = session.editor, session.talk, session.ok
    by = await talk.ask_key((), Commissioning, "by", "Your name, for the record?", None) or ""
    when = datetime.fromtimestamp(session.local_s(), UTC)
    date = f"{when:%Y-%m-%d %H:%M}"
    if record is None:
        stem = editor.path.stem if editor.path else re.sub(r"\W", "-", session.site.site.id)
        record = (
            editor.path.parent if editor.path else Path()
        ) / f"{stem}-commissioning-{when:%Y%m%d-%H%M}.html"
    try:
        write_atomically(record, record_html(session.site, session.results, ok, date, by).encode())
    except OSError as error:
        raise MebratError(
            f"{record}: cannot write it: {error.strerror}. Name another with --record."
        ) from None
    session.record = str(record)
    talk.say(f"The record is {record}")
    if not ok:
        if session.failed and session.site.commissioning:
            talk.say("The site file says that the plant has passed, which is no longer true.")
            await session.offer(("record",), {("commissioning",): None})
        return
    stamp = {
        "version": 1,
        "date": date,
        "by": by or None,
        "record": record.name,
        "wiring": wiring_checksums(session.site),
    }
    talk.say("The plant has passed. This tells `check` and the page:")
    stamped = await session.offer(
        ("record",), {("commissioning", key): value for key, value in stamp.items() if value}
    )
    if stamped and not session.site.control.enabled:
        talk.say("This lets `mebrat run` control the plant:")
        await session.offer(("control_on",), {("control", "enabled"): True})


async def commission(session: Session, record: Path | None = None) -> None:
    """What is found goes into `session`. If it is cancelled, all that was moved is put back first."""
    _begin(session, 1)
    if await _describe(session) and await check_readings(session):
        await _on_the_plant(session)
    _begin(session, 5)
    await _record(session, record)
