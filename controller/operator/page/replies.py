"""The shape of every answer: its headers, its encoding, and its compression."""

import gzip
import json

from aiohttp import web

_SMALLEST_PACKED = 500
_HEADERS = {
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Server": "Mebrat",
    "X-Content-Type-Options": "nosniff",
}
# A browser never runs JSON, and the page asks for it all day, so it goes without these.
_DOCUMENT_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    ),
    "Referrer-Policy": "same-origin",
}
JSON = "application/json"


def encoded(value: object) -> bytes:
    """Compact JSON. A lone surrogate, which a client may send, stays an escape."""
    text = json.dumps(value, allow_nan=False, ensure_ascii=False, separators=(",", ":"))
    return text.encode(errors="backslashreplace")


class Body:
    """What is sent, compressed at most once however many ask for it."""

    def __init__(self, plain: bytes) -> None:
        self.plain = plain
        self._packed: bytes | None = None

    def pack(self) -> "Body":
        """Compress it now. For a long one, call this off the loop."""
        if self._packed is None and len(self.plain) >= _SMALLEST_PACKED:
            self._packed = gzip.compress(self.plain, 6, mtime=0)
        return self

    def sent_to(self, request: web.BaseRequest) -> tuple[bytes, dict[str, str]]:
        """The bytes that this client can read, and the headers that say so."""
        offers = request.headers.get("Accept-Encoding", "").replace(" ", "").lower().split(",")
        accepted = any(offer.startswith("gzip") and not offer.rstrip(".0").endswith("=") for offer in offers)
        if accepted and (packed := self.pack()._packed):
            return packed, {"Content-Encoding": "gzip", "Vary": "Accept-Encoding"}
        return self.plain, {}


def reply(
    request: web.BaseRequest, body: Body, content_type: str = JSON, status: int = 200, **headers: str
) -> web.Response:
    """Write `Cache_Control` for the header Cache-Control."""
    data, coding = body.sent_to(request)
    named = {name.replace("_", "-"): value for name, value in headers.items()}
    return web.Response(
        body=data,
        status=status,
        content_type=content_type,
        charset=None if content_type.startswith("font/") else "utf-8",
        headers=_HEADERS | ({} if content_type == JSON else _DOCUMENT_HEADERS) | coding | named,
    )
