"""The page's own files, and its front page in each language."""

import json
import re
from hashlib import sha256
from html import escape
from importlib import resources
from typing import NamedTuple

from controller.language import UNCHECKED, translator

_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
    "woff": "font/woff",
}
_MARKED = re.compile(r"(\bdata-t(?: [^<>]*)?>)([^<>]+)")


class Asset(NamedTuple):
    body: bytes
    content_type: str
    tag: str


def _asset(body: bytes, content_type: str) -> Asset:
    return Asset(body, content_type, f'"{sha256(body).hexdigest()[:16]}"')


def read_assets() -> dict[str, Asset]:
    """The page's files by their paths. No request ever names a file on disk. Blocks."""
    assets = {}
    for file in (resources.files(__package__) / "static").iterdir():
        if content_type := _TYPES.get(file.name.rpartition(".")[2]):
            assets["/" if file.name == "index.html" else f"/{file.name}"] = _asset(
                file.read_bytes(), content_type
            )
    return assets


def front_page(english: Asset, language: str) -> Asset:
    """With its marked texts translated, and the labels that its scripts need. Blocks."""
    say = translator(language)
    labels = {} if language == "en" else say.labels | {UNCHECKED: say(UNCHECKED)}
    data = json.dumps(labels, ensure_ascii=False, separators=(",", ":")).replace("<", "\\u003c")
    page = _MARKED.sub(lambda found: found[1] + escape(say.label(found[2]), False), english.body.decode())
    page = page.replace('<html lang="en">', f'<html lang="{language}">')
    return _asset(page.replace('id="labels">{}', f'id="labels">{data}').encode(), english.content_type)
