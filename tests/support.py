"""Helpers for tests that run the real program."""

import socket
import subprocess
import sys
from pathlib import Path

MEBRAT = str(Path(sys.executable).with_name("mebrat"))


def mebrat(*arguments, timeout_s=120, **options):
    command = [MEBRAT, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout_s, check=False, **options)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
