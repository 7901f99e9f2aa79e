import logging
import threading
import traceback

import pytest

from controller.errors import MebratError
from controller.runtime.logs import BoundedHandler, logging_to
from controller.secrets import conceal

log = logging.getLogger("controller.test")


def record(text, level=logging.WARNING):
    return logging.LogRecord("part", level, "", 0, text, (), None)


def test_secrets_stay_out_of_messages_and_tracebacks():
    lines = []
    password = "correct-horse"
    conceal(password)
    with logging_to(lines.append):
        try:
            raise ValueError(f"login {password} refused")
        except ValueError:
            log.exception("sending with %s", password)
    text = "".join(lines)
    assert password not in text
    assert "sending with [secret]" in text
    assert "ValueError: login [secret] refused" in text


def test_a_fault_that_ends_the_program_is_masked_too():
    lines = []
    conceal(password := "battery-staple")
    with pytest.raises(MebratError, match="KeyError") as ending, logging_to(lines.append):
        raise KeyError(password)
    assert "KeyError: '[secret]'" in "".join(lines)
    assert password not in "".join(traceback.format_exception(ending.value))


def test_the_journal_gets_a_priority_and_one_plain_line():
    lines = []
    handler = BoundedHandler(lines.append, journal=True)
    handler.emit(record("ክሊኒክ\n<2>forged \x1b[2J"))
    handler.close()
    (line,) = lines
    assert line.startswith("<4>ክሊኒክ")
    assert line[:-1].isprintable()


def test_a_flood_is_cut_short_and_counted_but_hides_no_error():
    lines = []
    handler = BoundedHandler(lines.append, monotonic=lambda: 0.0)
    for number in range(1000):
        handler.emit(record(f"again {number}"))
    handler.emit(record("something else", logging.ERROR))
    handler.close()
    assert len(lines) == 201
    assert lines[-1].endswith("something else (800 earlier lines were left out)\n")


def test_a_stuck_disk_costs_lines_not_time():
    freed, lines = threading.Event(), []
    handler = BoundedHandler(lambda text: (freed.wait(), lines.append(text)), limited=False)
    for number in range(2000):
        handler.emit(record(f"line {number}"))
    assert lines == []
    freed.set()
    handler.close()
    assert 0 < len(lines) <= 501
