"""All that faces the operator, built in one step."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from controller.clock import Clock
from controller.control.orders import Order
from controller.cycle import Event, Listener
from controller.errors import InputError
from controller.operator.alarms.keeper import AlarmKeeper
from controller.operator.commands import CommandHandler, StoreOrders
from controller.operator.messages.carriers import Carriers
from controller.operator.messages.messenger import Messenger
from controller.operator.page.access import named_token
from controller.operator.page.listener import PageListener
from controller.operator.view import View
from controller.operator.webhook import WebhookSender, read_target
from controller.runtime.offload import inline
from controller.site.schema import Site
from controller.telemetry.subsystem import Telemetry


class Operations:
    """Making one touches neither disk nor network."""

    def __init__(
        self,
        site: Site,
        state_dir: Path,
        clock: Clock,
        emit: Callable[[Event], None],
        obey: Callable[[Order], str | None],
        telemetry: Telemetry,
        store_orders: StoreOrders | None = None,
    ) -> None:
        settings = site.operator.webhook
        webhook = (
            WebhookSender(site, settings, state_dir, clock, emit, telemetry.offload) if settings else None
        )
        self.alarms = AlarmKeeper(site, state_dir, clock, emit, telemetry, webhook)
        self.desk = CommandHandler(site, clock, emit, obey, self.alarms.acknowledge, store_orders)
        self._view = View(site, clock, self.alarms, telemetry)
        self.page = PageListener(site, state_dir, clock, emit, self._view, self.desk, telemetry)
        self.listeners: list[Listener] = [part for part in (self.alarms, self.page, webhook) if part]
        if site.operator.messages.recipients:
            alarms = self.alarms
            messenger = Messenger(
                site,
                state_dir,
                clock,
                emit,
                telemetry,
                lambda: [(a, alarms.kind_of(a)) for a in alarms.active],
            )
            self.alarms.messenger = messenger
            self.listeners.append(messenger)
        telemetry.accept_commands(self.desk.confirmed)

    def status(self) -> dict[str, Any] | None:
        """What GET /api/status gives. None until the first cycle."""
        return self._view.status()


def secret_problems(site: Site) -> list[str]:
    """What is wrong on this machine with the secrets of the page, webhook and messages. It calls nobody."""
    page, webhook = site.operator.page, site.operator.webhook
    problems: list[str] = []
    checks: list[Callable[[], object]] = [
        lambda: page.token and named_token(page.token, site.folder),
        lambda: webhook and read_target(webhook, site.folder),
    ]
    for check in checks:
        try:
            check()
        except InputError as error:
            problems += error.problems
    return problems + Carriers(site, inline).problems()
