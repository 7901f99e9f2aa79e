"""Reading a gettext catalogue as the translator saved it, so that there is nothing to compile."""

import re
from importlib import resources

PAGE = "page"
"""The context of the page's and the reports' own labels, which are looked up whole."""

Catalogue = dict[tuple[str, str], str]
"""Translations by context and English text."""

_LINE = re.compile(r'(?:#~ )?(?:(msgctxt|msgid|msgstr) )?"(.*)"')
_ESCAPES = {"n": "\n", "t": "\t"}


def parse_catalogue(text: str) -> Catalogue:
    """Empty and fuzzy entries are left out. Obsolete ones count: stored events still use their words."""
    entries: list[dict[str, str]] = []
    keyword, fuzzy = "msgstr", False
    for line in text.splitlines():
        if line.startswith("#,"):
            fuzzy = "fuzzy" in line
        elif found := _LINE.fullmatch(line.strip()):
            if not entries or (keyword == "msgstr" and found[1] in ("msgctxt", "msgid")):
                entries.append({"fuzzy": "yes"} if fuzzy else {})
                fuzzy = False
            keyword = found[1] or keyword
            part = re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[1]), found[2])
            entries[-1][keyword] = entries[-1].get(keyword, "") + part
    return {
        (entry.get("msgctxt", ""), entry["msgid"]): entry["msgstr"]
        for entry in entries
        if entry.get("msgid") and entry.get("msgstr") and "fuzzy" not in entry
    }


def read_catalogue(language: str) -> Catalogue:
    """The bundled catalogue of a language. Blocks."""
    file = resources.files(__package__) / "catalogues" / f"{language}.po"
    return parse_catalogue(file.read_text(encoding="utf-8-sig"))
