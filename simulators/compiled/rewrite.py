"""Changes to a module's copy that keep its meaning, and let mypyc make faster code of it."""

import ast
from collections import Counter

SECTIONS_FOOTER = """
import _mebrat_records

def _init_subclass(cls, /, **options):
    super(Section, cls).__init_subclass__(**options)
    _mebrat_records.read_fields_first(cls)

Section.__init_subclass__ = classmethod(_init_subclass)
"""
"""For the module that defines `Section`."""

_HEADER = """
from typing import Any as _Any, Final as _Final
import math as _math
import _mebrat_records
_new_record: _Final[_Any] = _mebrat_records.new
_round: _Final = round

def _nearest(value: float) -> int:
    whole = _math.floor(value)
    rest = value - float(whole)
    return whole + 1 if rest > 0.5 or (rest == 0.5 and whole & 1) else whole

def _speed_up(record: _Any) -> None:
    places = {name: place for place, name in enumerate(record._fields)}
    _mebrat_records.speed_up(record, places, tuple(record._field_defaults.values()))
"""


class _Shortcuts(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        match ast.unparse(node.func), node.args:
            case "round", [_] if not node.keywords:
                node.func = ast.Name("_nearest", ast.Load())
            case "round", _:
                node.func = ast.Name("_round", ast.Load())
            case "tuple.__new__" | "_new", [record, ast.Tuple(values)]:
                node.func, node.args = ast.Name("_new_record", ast.Load()), [record, *values]
        return node


def _is_constant(name: str, value: ast.expr, bindings: Counter[str]) -> bool:
    match value:
        case ast.Call(ast.Name("TypeVar")):
            return False
        case ast.Tuple(values) if not any(isinstance(getattr(each, "value", 0), str) for each in values):
            return False  # mypyc takes a final tuple of floats for one that was never set.
    return name.isupper() and bindings[name] == 1


def _rewritten(node: ast.stmt, bindings: Counter[str]) -> str:
    match node:
        case ast.Assign([ast.Name(name)], value) if _is_constant(name, value, bindings):
            return f"{name}: _Final = {ast.unparse(value)}"
        case ast.AnnAssign(ast.Name(name), kind, value) if value and _is_constant(name, value, bindings):
            return f"{name}: _Final[{ast.unparse(kind)}] = {ast.unparse(value)}"
        case ast.Assign([ast.Tuple(names)], ast.Tuple(values)) if len(names) == len(values):
            if all(isinstance(name, ast.Name) and bindings[name.id] == 1 for name in names):
                pairs = zip(names, values, strict=True)
                return "\n".join(_rewritten(ast.Assign([n], v, lineno=0), bindings) for n, v in pairs)
        case ast.ClassDef(name, [ast.Name("NamedTuple")]):
            return f"{ast.unparse(node)}\n_speed_up({name})"
    return ast.unparse(node)


def for_mypyc(source: str) -> str:
    """Constants become final, so that they are not looked up by name. Named tuples use `records.c`."""
    module = _Shortcuts().visit(ast.parse(source))
    names = (node for node in ast.walk(module) if isinstance(node, ast.Name))
    bindings = Counter(name.id for name in names if isinstance(name.ctx, ast.Store))
    return "\n".join([_HEADER, *(_rewritten(node, bindings) for node in module.body), ""])
