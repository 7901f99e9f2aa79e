"""Logs that cannot stall the loop, fill the card or give a secret away."""

import logging
import os
import queue
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from controller.errors import MebratError
from controller.runtime.token_bucket import TokenBucket
from controller.secrets import redact
from controller.textfile import printable

MAX_RECORD_CHARACTERS = 4000
MAX_WAITING_RECORDS = 500
BURST_RECORDS = 200
REFILL_S = 10.0
FLUSH_S = 2.0
_SYSLOG_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3}


class BoundedHandler(logging.Handler):
    """Hands lines to a thread of its own, so a stuck disk or pipe costs lines rather than cycles."""

    def __init__(
        self,
        write: Callable[[str], object],
        *,
        journal: bool = False,
        limited: bool = True,
        monotonic: Callable[[], float] = time.monotonic,
    ) -> None:
        super().__init__()
        self._write, self._journal, self._limited, self._monotonic = write, journal, limited, monotonic
        # One allowance for each logger and level, so that a chatty part cannot hide another's error.
        self._rate_limits: dict[tuple[str, int], TokenBucket] = defaultdict(
            lambda: TokenBucket(BURST_RECORDS, REFILL_S)
        )
        self._left_out = 0
        self._lines: queue.Queue[str | None] = queue.Queue(MAX_WAITING_RECORDS)
        self._writer = threading.Thread(target=self._write_lines, name="log", daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        if self._limited and not self._rate_limits[record.name, record.levelno].take(self._monotonic()):
            self._left_out += 1
            return
        try:
            self._lines.put_nowait(self._text(record))
            self._left_out = 0
        except Exception:
            self._left_out += 1

    def close(self) -> None:
        with suppress(queue.Full):
            self._lines.put(None, timeout=FLUSH_S)
        self._writer.join(FLUSH_S)
        super().close()

    def _text(self, record: logging.LogRecord) -> str:
        lines = [redact(record.getMessage())[:MAX_RECORD_CHARACTERS]]
        if self._left_out:
            lines[0] += f" ({self._left_out} earlier lines were left out)"
        if record.exc_info:
            trace = redact(logging.Formatter().formatException(record.exc_info))
            lines += trace[-MAX_RECORD_CHARACTERS:].splitlines()
        if self._journal:
            prefix = f"<{_SYSLOG_PRIORITIES.get(record.levelno, 2)}>"
        else:
            stamp = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(record.created))
            prefix = f"{stamp} {record.levelname.lower():8} "
        return "".join(f"{prefix}{printable(line, 2 * MAX_RECORD_CHARACTERS)}\n" for line in lines)

    def _write_lines(self) -> None:
        while (text := self._lines.get()) is not None:
            with suppress(OSError, ValueError):
                self._write(text)


def _write_to_stderr(text: str) -> None:
    # Unbuffered: a thread stuck while holding sys.stderr's lock would abort the interpreter at exit.
    data = text.encode(errors="replace")
    while data:
        data = data[os.write(2, data) :]


def _stderr_is_journal() -> bool:
    with suppress(OSError, ValueError):
        stream = os.fstat(sys.stderr.fileno())
        return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
    return False


@contextmanager
def logging_to(write: Callable[[str], object] | None = None, *, verbose: bool = False) -> Iterator[None]:
    """Send Mebrat's log, and its libraries' warnings, to `write` or else to standard error."""
    journal = write is None and _stderr_is_journal()
    handler = BoundedHandler(write or _write_to_stderr, journal=journal, limited=not verbose)
    root, own = logging.getLogger(), logging.getLogger("controller")
    level = own.level
    root.addHandler(handler)
    own.setLevel(logging.DEBUG if verbose else logging.INFO)
    logging.captureWarnings(True)
    try:
        yield
    except MebratError:
        raise
    except Exception as error:
        # Python's own report of it would pass by the masking of secrets.
        own.critical("A fault in the program:", exc_info=error)
        raise MebratError(
            f"Mebrat has stopped, after a fault in the program ({type(error).__name__})."
        ) from None
    finally:
        logging.captureWarnings(False)
        own.setLevel(level)
        root.removeHandler(handler)
        handler.close()
