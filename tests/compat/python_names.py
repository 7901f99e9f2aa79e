"""Lists the public Python names of a source tree, and checks such a list against the installed code.

A line is `module:Name`, or `module:Name.method(a, b=, *, c=)` where `=` marks an argument with a default.
"""

import ast
import inspect
from contextlib import suppress
from importlib import import_module
from inspect import Parameter

PACKAGES = ("controller", "simulators", "planner", "dashboards")
POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
STARS = {Parameter.VAR_POSITIONAL: "*", Parameter.VAR_KEYWORD: "**"}


def bound_names(body):
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node.name, node
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in getattr(node, "targets", None) or [node.target]:
                yield from ((name.id, node) for name in ast.walk(target) if isinstance(name, ast.Name))


def arguments_of(thing):
    try:
        parameters = inspect.signature(thing).parameters.values()
    except ValueError:
        return ""
    words = []
    for parameter in parameters:
        if parameter.kind is Parameter.KEYWORD_ONLY and not any(word[0] == "*" for word in words):
            words.append("*")
        default = "=" * (parameter.default is not Parameter.empty)
        words.append(STARS.get(parameter.kind, "") + parameter.name + default)
    return f"({', '.join(words)})"


def own_attributes(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):  # noqa: SIM102
            if isinstance(node.value, ast.Name) and node.value.id == "self":
                yield node.attr


def class_lines(kind, node):
    yield arguments_of(kind)
    for name, member in bound_names(node.body):
        if not name.startswith("_") and name != "model_config":
            method = inspect.isroutine(getattr(kind, name, None)) and not getattr(member, "value", None)
            yield f".{name}{arguments_of(getattr(kind, name)) if method else ''}"
    yield from (f".{name}" for name in own_attributes(node) if not name.startswith("_"))


def module_lines(name, path):
    module = import_module(name)
    yield f"{name}:"
    yield from (f"{name}:{exported}" for exported in getattr(module, "__all__", ()))
    for public, node in bound_names(ast.parse(path.read_text()).body):
        if public.startswith("_") or public == "log":
            continue
        thing = getattr(module, public)
        if isinstance(node, ast.ClassDef):
            yield from (f"{name}:{public}{line}" for line in class_lines(thing, node))
        else:
            function = isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef)
            yield f"{name}:{public}{arguments_of(thing) if function else ''}"


def names_that_tests_use(root):
    """Among them are names that a module only imports, and private ones that a test replaces."""
    for path in (root / "tests").rglob("*.py"):
        nodes, modules = list(ast.walk(ast.parse(path.read_text()))), {}
        for node in nodes:
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith(PACKAGES):
                for alias in node.names:
                    with suppress(ImportError):
                        module = import_module(f"{node.module}.{alias.name}")
                        modules[alias.asname or alias.name] = module.__name__
                        continue
                    yield f"{node.module}:{alias.name}"
        for node in nodes:
            match node:
                case ast.Attribute(ast.Name(module), name) if module in modules:
                    yield f"{modules[module]}:{name}"
                case ast.Call(ast.Attribute(attr="setattr"), [ast.Name(module), ast.Constant(name), _]):
                    yield from [f"{modules[module]}:{name}"] if module in modules else []


def record(root):
    """`root` must be first on `sys.path`."""
    defined = list(defined_names(root))
    known = {line.partition("(")[0] for line in defined}
    return defined + sorted(line for line in set(names_that_tests_use(root)) - known if not breach(line))


def defined_names(root):
    for path in sorted(path for package in PACKAGES for path in (root / package).rglob("*.py")):
        if path.stem != "__main__":
            name = ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
            yield from dict.fromkeys(module_lines(name, path))


def has_field(kind, name):
    """Fields and instance attributes are not on the class itself."""
    return any(
        name in getattr(base, "__annotations__", ())
        or (
            base.__module__.startswith(PACKAGES)
            and name in own_attributes(ast.parse(inspect.getsource(base)))
        )
        for base in kind.__mro__
    )


def broken_call(thing, released):
    """Why a call that the release took would fail or mean something else now. None if there is none."""
    words = [word for word in released.split(", ") if word]
    starred = next((index for index, word in enumerate(words) if word[0] == "*"), len(words))
    positional = [word.rstrip("=") for word in words[:starred]]
    signature = inspect.signature(thing)
    parameters = signature.parameters.values()
    if [each.name for each in parameters if each.kind in POSITIONAL][:starred] != positional:
        return f"its arguments are now {arguments_of(thing)}"
    for kind, stars in STARS.items():
        had = any(word.startswith(stars) and word[len(stars) :].isidentifier() for word in words)
        if had and not any(each.kind is kind for each in parameters):
            return f"it takes no {stars} arguments now"
    named = [word for word in words if word[0] != "*"]
    try:
        for given in (named, [word for word in named if not word.endswith("=")]):
            signature.bind(**dict.fromkeys(word.rstrip("=") for word in given))
    except TypeError as error:
        return str(error)
    return None


def breach(line):
    """What is wrong with one recorded name in today's code. None if nothing is."""
    place, called, arguments = line.removesuffix(")").partition("(")
    module, _, path = place.partition(":")
    try:
        thing = import_module(module)
    except ImportError:
        return "the module is gone"
    for name in filter(None, path.split(".")):
        if not hasattr(thing, name):
            return None if not called and inspect.isclass(thing) and has_field(thing, name) else "it is gone"
        thing = getattr(thing, name)
    return broken_call(thing, arguments) if called else None
