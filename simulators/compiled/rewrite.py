"""Changes to a module's copy that keep its meaning, and let mypyc make faster code of it."""

import ast
from collections import Counter

_HEADER = """
from typing import Any as _Any, Final as _Final
import _mebrat_records
_new_tuple: _Final[_Any] = _mebrat_records.new
_round: _Final = round

def _speed_up(record: _Any) -> None:
    places = {name: place for place, name in enumerate(record._fields)}
    _mebrat_records.speed_up(record, places, tuple(record._field_defaults.values()))
"""
SECTIONS_FOOTER = """
import _mebrat_records

def _init_subclass(cls, /, **options):
    super(Section, cls).__init_subclass__(**options)
    _mebrat_records.read_fields_first(cls)

Section.__init_subclass__ = classmethod(_init_subclass)
"""
"""For the module that defines `Section`."""
_NEW_TUPLE = ast.Name("_new_tuple", ast.Load())
_TYPE_MAKERS = ("TypeVar", "NewType")


class _Shortcuts(ast.NodeTransformer):
    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        return _NEW_TUPLE if ast.unparse(node) == "tuple.__new__" else self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return ast.Name("_round", node.ctx) if node.id == "round" else node


def _is_constant(name: str, value: ast.expr, bindings: Counter[str]) -> bool:
    makes_a_type = isinstance(value, ast.Call) and ast.unparse(value.func) in _TYPE_MAKERS
    named_as_one = name.isupper() or value is _NEW_TUPLE
    # mypyc takes a final tuple of floats for one that was never set.
    return named_as_one and bindings[name] == 1 and not (makes_a_type or isinstance(value, ast.Tuple))


def _rewritten(node: ast.stmt, bindings: Counter[str]) -> str:
    match node:
        case ast.Assign([ast.Name(name)], value) if _is_constant(name, value, bindings):
            return f"{name}: _Final = {ast.unparse(value)}"
        case ast.AnnAssign(ast.Name(name), kind, value) if value and _is_constant(name, value, bindings):
            return f"{name}: _Final[{ast.unparse(kind)}] = {ast.unparse(value)}"
        case ast.Assign([ast.Tuple(names)], ast.Tuple(values)) if len(names) == len(values):
            pairs = zip(names, values, strict=True)
            if all(isinstance(name, ast.Name) and bindings[name.id] == 1 for name in names):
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
