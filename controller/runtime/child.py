"""Work in a process of its own, which can be killed if it hangs, crashes alone, and gives its memory back."""

import asyncio
import subprocess
from collections.abc import Mapping, Sequence


async def run_child(
    command: Sequence[str], data: bytes, environment: Mapping[str, str] | None = None
) -> subprocess.CompletedProcess[bytes]:
    """Give it `data` on standard input, and wait for its end. Cancelling kills it."""
    pipe = subprocess.PIPE
    child = await asyncio.to_thread(
        subprocess.Popen, command, stdin=pipe, stdout=pipe, stderr=pipe, env=environment
    )
    try:
        answer, complaint = await asyncio.to_thread(child.communicate, data)
    finally:
        # The thread that waits for it then reaps it and closes its pipes.
        child.kill()
    return subprocess.CompletedProcess(command, child.returncode, answer, complaint)
