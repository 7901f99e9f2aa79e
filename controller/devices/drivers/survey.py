"""Finding out, on first meeting a device, which of a profile's registers it really gives."""

from collections.abc import Collection, Mapping

from controller.devices.profiles.blocks import Block, split
from controller.devices.profiles.schema import Limits, Point
from controller.devices.protocol import DeviceError, Exchange, ReadRequest, Refused, Reply

NO_SUCH_REGISTER = (1, 2, 3)
MOST_IGNORED_REQUESTS = 40
"""Each costs several timeouts of a line that others share."""
LAST_CHANCES = 3
"""For a request that cannot be split, so that a noisy line does not cost a point for good."""


class Survey:
    """One discovery. Not `patient`, it takes a request that stays unanswered as the end of the device."""

    def __init__(self, patient: bool) -> None:
        self.ignored: set[ReadRequest] = set()
        """What the device neither answered nor refused as absent, while it answered other requests."""
        self._patient = patient
        self._heard = False
        self._answered: ReadRequest | None = None

    def ask(self, request: ReadRequest, absent: Collection[int] = NO_SUCH_REGISTER) -> Exchange[Reply | None]:
        """None if the device has no such registers. One lost frame or stray refusal decides nothing."""
        for last_try in (False, True):
            try:
                return (yield from self._ask_once(request))
            except DeviceError as error:
                missing = isinstance(error, Refused) and error.code in absent
                if not missing and (last_try or not self._heard):
                    raise
                self._heard = True
        return None

    def knock(self, request: ReadRequest) -> Exchange[None]:
        """Hear one short answer first, so that a long request which it drops does not pass for its death."""
        if self._answered is None:
            yield from self.ask(request)

    def ask_or_do_without(
        self, request: ReadRequest, absent: Collection[int] = NO_SUCH_REGISTER
    ) -> Exchange[Reply | None]:
        """None also if the device ignores this request while it answers others."""
        try:
            return (yield from self.ask(request, absent))
        except DeviceError:
            if self._answered is None or len(self.ignored) >= MOST_IGNORED_REQUESTS:
                raise
        return (yield from self._ask_between(self._answered, request, LAST_CHANCES if self._patient else 0))

    def try_block(
        self, block: Block, points: Mapping[str, Point], limits: Limits, essential: Collection[str]
    ) -> Exchange[list[tuple[Block, Reply | None]]]:
        """The block with its reply, or else its parts with theirs. Silence on an essential point raises."""
        parts = split(block, points, limits)
        try:
            reply = yield from self.ask(block.request)
        except DeviceError as error:
            if not parts and (vital := [name for name in block.points if name in essential]):
                if self._answered is None or (yield from self.ask(self._answered)) is None:
                    raise
                raise DeviceError(f"it does not give {vital[0]}, which its role needs ({error})") from error
            if not self._patient or self._answered is None or len(self.ignored) >= MOST_IGNORED_REQUESTS:
                raise
            reply = yield from self._ask_between(self._answered, block.request, 1 if parts else LAST_CHANCES)
        if reply is not None or not parts:
            return [(block, reply)]
        tried = []
        for part in parts:
            tried += yield from self.try_block(part, points, limits, essential)
        return tried

    def _ask_between(self, answered: ReadRequest, request: ReadRequest, tries: int) -> Exchange[Reply | None]:
        """Some devices and adapters drop a long read, or an unknown register, without a word."""
        yield from self.ask(answered)
        for _ in range(tries):
            try:
                return (yield from self._ask_once(request))
            except DeviceError:
                yield from self.ask(answered)
        self.ignored.add(request)
        return None

    def _ask_once(self, request: ReadRequest) -> Exchange[Reply]:
        reply = yield request
        if len(reply) < request.length:
            raise DeviceError("its reply was too short")
        self._heard, self._answered = True, request
        return reply
