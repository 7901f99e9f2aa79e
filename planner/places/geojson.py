"""Writing GeoJSON (RFC 7946), which QGIS opens as it is, and the other files that commands leave."""

import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from controller.errors import InputError
from controller.textfile import printable

Feature = dict[str, Any]
VERSION = 1


def coordinates(positions: ArrayLike) -> Any:
    """GeoJSON puts longitude first."""
    return np.asarray(positions, dtype=float)[..., ::-1].round(7).tolist()


def feature(shape: str, positions: ArrayLike | None, /, **properties: object) -> Feature:
    """A Point, LineString or the like, from latitudes and longitudes."""
    geometry = None if positions is None else {"type": shape, "coordinates": coordinates(positions)}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def write_features(path: Path, features: Iterable[Feature], generator: str) -> None:
    """One feature at a time, so that any number fits in memory."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8") as file:
        file.write(f'{{"type": "FeatureCollection", "format": "{generator}", "version": {VERSION}, ')
        file.write('"features": [')
        for number, item in enumerate(features):
            file.write("," * bool(number) + "\n" + json.dumps(item, ensure_ascii=False, allow_nan=False))
        file.write("\n]}\n")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write, which takes the file's place only once it is whole."""
    draft = path.with_name(f"{path.stem}.{os.getpid()}.draft{path.suffix}")
    try:
        try:
            yield draft
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        cause = error.strerror or printable(str(error))
        raise InputError(f"{path}: cannot be written ({cause}). Choose another place.") from None


def check_output(option: str, path: Path | None, suffixes: Sequence[str], inputs: Iterable[Path]) -> None:
    """Refuses, before the work is done, a name that cannot be written or that would cost an input."""
    if path is None:
        return
    place = f"{option}: {printable(str(path), 300)}"
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{place} has the wrong ending. Give a name that ends in {' or '.join(suffixes)}.")
    if os.path.isdir(path) or not os.path.isdir(path.parent):  # noqa: PTH112 (Path's raises on a long name)
        raise InputError(f"{place} cannot be written. Name a file in a folder that exists.")
    if os.path.realpath(path) in map(os.path.realpath, inputs):
        raise InputError(f"{place} is one of the files that are read. Give another name.")
