"""The bus on a real pty: poll rate at 9600 baud, the cost of a dead device, and a bad line."""

import asyncio
import sys
import tempfile
from pathlib import Path

from simulators.wire import virtual_time
from tests.fleet_bench import line_site, oracles_of, running, write_profile
from tests.wire_bench import bench, until

BAUD = 9600
GAP_S = 0.005
REGISTERS = 10
# A request of 8 bytes, the device's 3.5 bytes of silence and the reply, at 10 bits a byte; then the gap.
TRANSACTION_S = (8 + 3.5 + 5 + 2 * REGISTERS) * 10 / BAUD + GAP_S


async def eight_device_line(folder, real, duration_s):
    """The share of the possible poll rate that is reached, and the least that a survivor keeps of its own."""
    device = {"profile": write_profile(folder, registers=REGISTERS), "poll_s": 0.01}
    site = line_site(folder, [device] * 8, BAUD, GAP_S)
    async with running(site, oracles_of(site), real=real) as r:
        await until(lambda: len(r.online) == 8)
        healthy = await r.reads_in(duration_s)
        r.wire.silence("d8")
        afterwards = await r.reads_in(duration_s)  # from the moment of its death
    kept = min(afterwards[name] / healthy[name] for name in healthy if name != "d8")
    return sum(healthy.values()) * TRANSACTION_S / duration_s, kept


async def bad_line(transactions, real):
    settings = {"baud": 115_200, "timeout_s": 0.05} if real else {}
    async with bench(units=(1, 2, 3), real=real, **settings) as b:
        b.wire.inject_at_random(0.05, longest_delay_s=0.2 if real else 3)
        tally = await b.hammer(transactions, seed=1)
        where = "on a pty" if real else "in virtual time"
        print(
            f"{transactions} transactions {where}, {b.wire.struck.total()} faults: {tally['right']} right, "
            f"{tally['unavailable']} unavailable, {tally['wrong']} wrong (target: 0 wrong)"
        )
    return tally["wrong"]


def main():
    quick = "--quick" in sys.argv
    with tempfile.TemporaryDirectory() as folder:
        rate, kept = asyncio.run(eight_device_line(Path(folder), True, 20 if quick else 60))
    print(f"Eight devices at 9600 baud: {rate:.1%} of the rate that wire and gaps allow (target: 85 %)")
    print(f"With one dead: the others keep {kept:.1%} of their rate (target: 90 %)")
    wrong = virtual_time.run(bad_line(10_000 if quick else 1_000_000, real=False))
    wrong += asyncio.run(bad_line(300 if quick else 3000, real=True))
    return 0 if rate >= 0.85 and kept >= 0.9 and not wrong else 1


if __name__ == "__main__":
    sys.exit(main())
