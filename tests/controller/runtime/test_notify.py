import os
import socket
import time
import uuid
from contextlib import suppress

import pytest

from controller.runtime.notify import Notifier
from controller.secrets import conceal


@pytest.fixture
def systemd():
    name = f"mebrat-test-{uuid.uuid4().hex}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(f"\0{name}")
        listener.setblocking(False)
        yield f"@{name}", listener


def heard(listener):
    messages = []
    with suppress(BlockingIOError):
        while True:
            messages.append(listener.recv(4096))
    return messages


def test_a_status_cannot_smuggle_in_another_field(systemd):
    address, listener = systemd
    Notifier({"NOTIFY_SOCKET": address}).ready("Running Gode\nMAINPID=1")
    assert heard(listener) == [b"READY=1\nSTATUS=Running Gode MAINPID=1"]


def test_a_status_hides_secrets_and_a_reload_bears_its_time(systemd):
    address, listener = systemd
    notifier, before_us = Notifier({"NOTIFY_SOCKET": address}), time.monotonic_ns() // 1000
    conceal("open-sesame")
    notifier.reloading()
    notifier.ready("open-sesame was refused")
    reloading, ready = heard(listener)
    stamp_us = int(reloading.removeprefix(b"RELOADING=1\nMONOTONIC_USEC="))
    assert before_us <= stamp_us <= time.monotonic_ns() // 1000
    assert ready == b"READY=1\nSTATUS=[secret] was refused"


@pytest.mark.parametrize(("pid", "feeds"), [(os.getpid(), 4), (1, 0)], ids=["ours", "another's"])
def test_the_watchdog_is_fed_four_times_a_timeout(systemd, pid, feeds):
    address, listener = systemd
    notifier = Notifier({"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "30000000", "WATCHDOG_PID": str(pid)})
    for cycle in range(60):
        notifier.feed_watchdog(cycle * 0.5)
    assert heard(listener) == [b"WATCHDOG=1"] * feeds


def test_a_systemd_that_does_not_read_never_blocks_the_loop(systemd):
    address, listener = systemd
    notifier = Notifier({"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "1"})
    for second in range(5000):
        notifier.feed_watchdog(second)
    assert 0 < len(heard(listener)) < 5000
