"""One `mebrat` command, with the CPU time and the peak memory that it took."""

import os
import subprocess
import tempfile
from typing import NamedTuple

from tests.support import MEBRAT


class Measured(NamedTuple):
    cpu_s: float
    peak_mb: float
    output: str


def measured(*arguments):
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        process = subprocess.Popen([MEBRAT, *map(str, arguments)], stdout=output, stderr=errors)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        assert process.returncode == 0, errors.read()
        return Measured(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, output.read())
