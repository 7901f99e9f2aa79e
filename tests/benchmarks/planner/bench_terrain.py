"""`mebrat plan terrain` on a whole SRTM tile of 3,601 by 3,601 cells, and on parts of it."""

import json
import multiprocessing
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks.measured import measured
from tests.benchmarks.targets import Targets

SIDE = 3601


def write_tile(path):
    """Rough made-up mountains in whole metres, with hollows, flats and voids as a real tile has."""
    rng = np.random.default_rng(0)
    waves = np.hypot(*np.meshgrid(np.fft.rfftfreq(4096), np.fft.fftfreq(4096))).clip(1 / 1500)
    relief = np.fft.irfft2(waves**-2 * np.exp(2j * np.pi * rng.random(waves.shape)))[:SIDE, :SIDE]
    heights_m = (1500 + 250 * relief / relief.std() + np.arange(SIDE)[:, None] * 0.4).astype(">i2")
    for row, column in rng.integers(5, SIDE - 40, (300, 2)):
        heights_m[row : row + 20, column : column + 30] = -32768
    heights_m.tofile(path)


def run(tile, clip_km, *more):
    clip = ("--clip-km", clip_km) if clip_km else ()
    found = measured("plan", "terrain", tile, "--at", "9.5,38.5", "--snap-m", 2000, "--json", *clip, *more)
    facts = json.loads(found.output)
    cells = (2000 * clip_km / facts["cell_m"]) ** 2 if clip_km else SIDE**2
    print(f"{cells:12,.0f} cells: {found.cpu_s:5.1f} CPU-s, {found.peak_mb:5.0f} MB", flush=True)
    return cells, found


def main():
    targets, quick = Targets(), "--quick" in sys.argv
    with tempfile.TemporaryDirectory() as name:
        tile = Path(name, "N09E038.hgt")
        # In a process of its own, since a child's peak memory starts from its parent's.
        maker = multiprocessing.Process(target=write_tile, args=(tile,))
        maker.start()
        maker.join()
        run(tile, 3)  # compiles
        (least, start), (some, part), (most, whole) = (
            run(tile, km) for km in ((3, 14, 28) if quick else (3, 27.5, None))
        )
    per_cell_s = [
        (found.cpu_s - start.cpu_s) / (cells - least) for cells, found in ((some, part), (most, whole))
    ]
    targets.at_most("Peak memory", whole.peak_mb, 2000, "MB", 0)
    targets.at_most(
        "Time for a cell, with four times the cells", per_cell_s[1] / per_cell_s[0], 1.5, "times", 2
    )
    return targets.status


if __name__ == "__main__":
    sys.exit(main())
