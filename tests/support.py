"""Helpers that tests of every package share."""

import socket
import subprocess
import sys
from pathlib import Path

import pytest

MEBRAT = str(Path(sys.executable).with_name("mebrat"))
STUDIED_VILLAGES = ("akaki-kaliti", "dillamo", "goda-warke", "gode", "menko-toli")
"""The bundled sites whose sources all run in parallel on droop, so that Mebrat restores the frequency."""


def full_length(*values, **options):
    """A case that is too long for every run. `python -m tests.benchmarks full_length` runs these."""
    return pytest.param(*values, marks=pytest.mark.full_length, **options)


def mebrat(*arguments, timeout_s=120, **options):
    command = [MEBRAT, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout_s, check=False, **options)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
