import ast
from pathlib import Path

import pytest

import controller


def undocumented(body, prefix=""):
    for node in body:
        if isinstance(node, ast.ClassDef | ast.FunctionDef) and not node.name.startswith("_"):
            if isinstance(node, ast.ClassDef):
                yield from undocumented(node.body, f"{prefix}{node.name}.")
            elif not ast.get_docstring(node):
                yield prefix + node.name


@pytest.mark.parametrize("package", ["control", "models"])
def test_every_public_function_of_the_core_says_what_it_does(package):
    folder = Path(controller.__file__).with_name(package)
    trees = {path.relative_to(folder): ast.parse(path.read_text("utf-8")) for path in folder.rglob("*.py")}
    assert trees
    assert [name for path, tree in trees.items() for name in undocumented(tree.body, f"{path}: ")] == []


def test_a_function_or_method_with_no_docstring_is_found():
    source = 'def a(): pass\ndef _b(): pass\ndef c(): "Said."\nclass D:\n def e(self): pass'
    assert list(undocumented(ast.parse(source).body)) == ["a", "D.e"]
