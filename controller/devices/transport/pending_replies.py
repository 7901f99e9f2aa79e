"""The replies that one unit still owes, so that a late one is never taken for a later request's.

An RTU reply names neither its request nor its registers: only its shape (function and length) is known.
A request that got no reply may still get one, however late. So no request is trusted while a reply of the
same shape is owed. A unit answers in order, so any reply proves that everything asked before its own request
has been answered or lost. A short read of another shape is sent to get that proof.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from controller.devices.protocol import ReadRequest, Request
from controller.devices.transport.framing import EXCEPTION_FLAG, READ_FUNCTIONS, encode, shape_of

MAX_RUNS = 64
"""No device queues anything like this many requests."""
_TRIED_ON_A_SILENT_UNIT = 3


@dataclass(slots=True)
class _Run:
    shape: bytes
    count: int


class PendingReplies:
    def __init__(self) -> None:
        self.owed: deque[_Run] = deque(maxlen=MAX_RUNS)
        self.known_good: ReadRequest | None = None
        """The latest read that the unit answered."""
        self._silences = 0
        self._refusing = False

    def owes(self, shape: bytes) -> bool:
        return any(run.shape == shape for run in self.owed)

    def is_ambiguous(self, shape: bytes) -> bool:
        """Whether the reply to a request of this shape could be mistaken for an older one."""
        return self.owes(shape) or (self._refusing and self._owes_function(shape[0]))

    def owe(self, shape: bytes) -> None:
        self._silences += 1
        if self.owed and self.owed[-1].shape == shape:
            self.owed[-1].count += 1
        else:
            self.owed.append(_Run(shape, 1))

    def settle(self, reply_pdu: bytes) -> bool:
        """Credit a reply to the oldest request that it could answer. False if it is owed to none."""
        refusal = reply_pdu[0] >= EXCEPTION_FLAG
        # An exception reply shows only its function.
        beginning = bytes((reply_pdu[0] - EXCEPTION_FLAG,)) if refusal else shape_of(reply_pdu)
        if not any(run.shape.startswith(beginning) for run in self.owed):
            return False
        while not self.owed[0].shape.startswith(beginning):
            self.owed.popleft()
        self.owed[0].count -= 1
        if not self.owed[0].count:
            self.owed.popleft()
        self._silences = -1  # the request under way may yet go unanswered
        self._refusing = refusal
        return True

    def clear(self) -> None:
        """The newest request has been answered, so the line is in step."""
        self.owed.clear()
        self._silences = 0
        self._refusing = False

    def proof_for(self, request: Request) -> ReadRequest:
        """A harmless read whose reply cannot be confused with the reply to `request`."""
        unwanted = encode(request).shape
        by_shape: dict[bytes, ReadRequest] = {}
        for read in self._harmless_reads(request):
            by_shape.setdefault(encode(read).shape, read)
        by_shape.pop(unwanted, None)
        shapes = list(by_shape)
        refusing, self._refusing = self._refusing, False
        if self._silences > 0:
            # It may be ignoring one kind of read, so vary them; but keep some unused for its return.
            return by_shape[shapes[(self._silences - 1) % min(len(shapes), _TRIED_ON_A_SILENT_UNIT)]]
        shapes.sort(key=lambda shape: (refusing and self._owes_function(shape[0]), self.owes(shape)))
        return by_shape[shapes[0]]

    def _owes_function(self, function: int) -> bool:
        return any(run.shape[0] == function for run in self.owed)

    def _harmless_reads(self, request: Request) -> Iterator[ReadRequest]:
        """Likeliest to be answered first. A refusal is an answer too."""
        if not isinstance(request, ReadRequest):
            request = ReadRequest("coil" if request.function in (5, 15) else "holding", request.address, 1)
        for length in (2, 1, 4):
            for read in (self.known_good, request):
                if read is not None and length <= read.length:
                    yield read._replace(length=length)
        yield request
        for length in (2, 1):
            for table in reversed(READ_FUNCTIONS):
                yield ReadRequest(table, min(request.address, 0xFFFE), length)
