"""Cutting English into the clauses that the catalogues hold. The extractor and the translator cut alike."""

import re

PLACEHOLDER = re.compile(r"\{(\w+)\}")
_BREAK_OR_BRACKET = re.compile(r'"[^"]*"|[()]|[.:;](?:\s+|$)|\s*\n\s*')


def cut(text: str) -> list[tuple[str, str]]:
    """Each clause with the stop, colon or line break after it. Brackets and quotations stay whole."""
    clauses, start, depth = [], 0, 0
    balanced = text.count("(") == text.count(")")
    for mark in _BREAK_OR_BRACKET.finditer(text):
        if mark[0] in "()":
            depth += balanced * (1 if mark[0] == "(" else -1)
        elif depth <= 0 and not mark[0].startswith('"'):
            clauses.append((text[start : mark.start()], mark[0]))
            start = mark.end()
    return [*clauses, (text[start:], "")] if start < len(text) else clauses


def key_of(clause: str) -> str:
    """A clause is the same at the start of a sentence and inside one."""
    return clause[:1].lower() + clause[1:]
