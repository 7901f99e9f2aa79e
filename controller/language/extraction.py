"""Finding the operator's texts in the source. The public functions are Babel extraction methods."""

import ast
import re
from collections.abc import Iterator
from string import Formatter
from typing import IO

from controller.language.clauses import PLACEHOLDER, cut

Found = tuple[int, str, str, list[str]]
"""The line, the kind of text, the text, and notes for the translator."""

LEAVE_ENGLISH = "# English only"
"""A comment that keeps a statement's texts out of the catalogues."""
_NOT_FOR_OPERATORS = re.compile(
    r"^log\.|^re\.|^TypeVar$|Error$(?<!InputError)(?<!MebratError)|\.(starts|ends)with$|\.(execute|replace|strftime)$"
)
_WRAPPERS = ("listed", "join", "len", "round", "sorted", "str", "abs", "max", "min")
_SCRIPT_LABEL = re.compile(r'\b(?:t|safety)\(\s*"((?:[^"\\]|\\.)+)"')
_MARKUP_LABEL = re.compile(r"\bdata-t(?: [^<>]*)?>([^<>]+)<")


def _gap_name(node: ast.expr) -> str:
    match node:
        case ast.Name(name) | ast.Attribute(attr=name):
            return name.strip("_").lower()
        case ast.Call(function, [first, *_]) if _gap_name(function) in _WRAPPERS:
            return "count" if _gap_name(function) == "len" else _gap_name(first)
        case ast.Call(inner) | ast.Subscript(inner) | ast.BoolOp(values=[inner, *_]):
            return _gap_name(inner)
        case ast.BinOp(left, _, right):
            return _gap_name(right if isinstance(left, ast.Constant) else left)
    return "value"


def _template(node: ast.Constant | ast.JoinedStr) -> str:
    """The text, with a name of its own in braces for each gap."""
    parts: list[tuple[str, str | None]]
    if isinstance(node, ast.JoinedStr):
        parts = [
            ("", _gap_name(part.value))
            if isinstance(part, ast.FormattedValue)
            else (str(ast.literal_eval(part)), None)
            for part in node.values
        ]
    else:
        try:
            parts = [(fixed, name) for fixed, name, _, _ in Formatter().parse(str(node.value))]
        except ValueError:
            return ""
    text = ""
    for fixed, name in parts:
        text += fixed
        if name is not None:
            name = name if name.isidentifier() else "value"
            while f"{{{name}}}" in text:
                name = f"next_{name}"
            text += f"{{{name}}}"
    return text


def _clauses(text: str) -> Iterator[str]:
    for clause, _ in cut(text):
        clause = clause.strip(" ,")
        clause = clause[1:-1] if re.fullmatch(r"\([^()]*\)", clause) else clause
        fixed = PLACEHOLDER.sub(" ", clause).replace(" Hz", "")
        # Keys, paths and samples of JSON are the same in every language.
        if re.search(r"(^|[ (])[A-Za-z][a-z]+($|[ ,)\'])", fixed) and not re.search("[{}<>]", fixed):
            yield clause


def _found(node: ast.Constant | ast.JoinedStr) -> Iterator[Found]:
    text = _template(node)
    for clause in _clauses(text):
        yield node.lineno, "clause", clause, [f"In: {text}"] if len(cut(text)) > 1 else []


def _marked(node: ast.AST) -> Iterator[Found]:
    match node:
        case ast.Call(ast.Name("phrase"), [ast.Constant() | ast.JoinedStr() as text]):
            yield from list(_found(text)) or [(text.lineno, "clause", _template(text), [])]


def _texts(node: ast.AST, lines: list[str]) -> Iterator[Found]:
    match node:
        case ast.Expr(ast.Constant()) | ast.Compare() | ast.Assert():
            return
        case ast.Assign([ast.Name("__all__")]):
            return
        case ast.stmt() if LEAVE_ENGLISH in lines[node.lineno - 1]:
            return
        case ast.Call(ast.Name("phrase")):
            yield from _marked(node)
            return
        case ast.Call(function) if _NOT_FOR_OPERATORS.search(ast.unparse(function)):
            return
        case ast.Constant(str()) | ast.JoinedStr():
            text = _template(node)
            if " " in text or re.fullmatch("[A-Z][a-z]+", text):
                yield from _found(node)
    annotations = [getattr(node, part, None) for part in ("returns", "annotation", "slice")]
    for child in ast.iter_child_nodes(node):
        if child not in annotations and not (
            isinstance(node, ast.JoinedStr) and isinstance(child, ast.Constant)
        ):
            yield from _texts(child.value if isinstance(child, ast.FormattedValue) else child, lines)


def extract_clauses(file: IO[bytes], *_: object) -> Iterator[Found]:
    """Every clause of every plain string and f-string that reads as words, but for docstrings and logs."""
    source = file.read().decode()
    return _texts(ast.parse(source), source.splitlines())


def extract_phrases(file: IO[bytes], *_: object) -> Iterator[Found]:
    """Only the texts marked with `phrase`, for a file whose other words are for installers."""
    return (found for node in ast.walk(ast.parse(file.read())) for found in _marked(node))


def extract_labels(file: IO[bytes], *_: object) -> Iterator[Found]:
    """The text of each `t("...")` and `safety("...")`, and of each HTML element marked `data-t`."""
    source = file.read().decode()
    for found in (*_SCRIPT_LABEL.finditer(source), *_MARKUP_LABEL.finditer(source)):
        yield source.count("\n", 0, found.start()) + 1, "label", found[1].replace('\\"', '"'), []
