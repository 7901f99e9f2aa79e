"""What `check` holds against a site file: the plant's own readings, and the record of its commissioning."""

import asyncio
import time
from collections.abc import Mapping

from controller.control.crosscheck.discrepancy import Discrepancy
from controller.control.crosscheck.onlooker import look_on, onlooker
from controller.devices.commissioning.probe import Probed, probe_site
from controller.devices.transport import streams
from controller.site import Site
from controller.site.checks.commissioning import changed_parts
from controller.snapshot import Now, Snapshot
from controller.validation import Place

LOOKS = 3
"""A contradiction must be in each of this many readings, since a load may change between two devices'."""
_PAUSE_S = 1.5


def suspicions(site: Site, probed: Mapping[str, Probed], local_s: float) -> tuple[Discrepancy, ...]:
    """What one reading of every device contradicts."""
    states = {
        name: found.state._replace(
            signals={key: reading._replace(taken_s=0.0) for key, reading in found.state.signals.items()}
        )
        for name, found in probed.items()
    }
    return look_on(onlooker(site), Snapshot(states), Now(0.0, local_s)).check.suspicions


async def probe_and_compare(
    site: Site, open_stream: streams.OpenStream = streams.open_stream
) -> tuple[dict[str, Probed], tuple[Discrepancy, ...]]:
    """Read every device. They are read again only while their readings contradict each other."""
    local_s = time.time() + 3600 * site.site.utc_offset_h
    probed = await probe_site(site, open_stream)
    discrepancies = suspicions(site, probed, local_s)
    for _ in range(LOOKS - 1):
        if discrepancies:
            await asyncio.sleep(_PAUSE_S)
            again = suspicions(site, await probe_site(site, open_stream), local_s)
            # A lasting gap counts, even if the likeliest instrument has changed.
            gap = any(not discrepancy.place for discrepancy in discrepancies)
            discrepancies = tuple(
                d for d in again if (gap if not d.place else any(d.place == o.place for o in discrepancies))
            )
    return probed, discrepancies


def placed(discrepancy: Discrepancy) -> tuple[Place, str]:
    """Where in the site file a discrepancy belongs, and its words with the cure."""
    if discrepancy.place or not discrepancy.devices:
        return discrepancy.place or ("devices",), f"{discrepancy.text}."
    cure = (
        ""
        if discrepancy.value is None
        else f" Or write correct = {{ {discrepancy.signal} = {discrepancy.value:.2g} }}."
    )
    return ("devices", discrepancy.devices[0]), f"{discrepancy.text}.{cure}"


def commissioning_gap(site: Site) -> str:
    """Why control should not be on yet. Empty if it is off, or if this wiring has passed."""
    changed = changed_parts(site)
    if not (site.control.enabled and site.devices) or changed == []:
        return ""
    if changed is None:
        return "control is on, but the plant has no commissioning record. Run `mebrat commission`."
    parts = ", ".join(changed)
    return (
        f"the wiring has changed since the plant was commissioned ({parts}). Run `mebrat commission` again."
    )
