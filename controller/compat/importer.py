"""The import hook that consults the table, and only after an ordinary look-up has failed."""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import CodeType, ModuleType

_PACKAGES = ("controller.", "simulators.", "planner.", "dashboards.")
_replaced: dict[tuple[str, str], tuple[ModuleType, object]] = {}
"""By package and name: the module that reads the name, and its first value."""


def _released_attribute(module: str, name: str) -> object:
    path = vars(sys.modules[module]).get("__path__") if module in sys.modules else None
    # `from package import submodule` asks for the attribute before it imports the submodule.
    if not name.startswith("__") and not (path and PathFinder.find_spec(f"{module}.{name}", path)):
        from controller.compat.table import MODULES, NAMES

        for old in (module, *(old for old, new in MODULES.items() if new == module)):
            if place := NAMES.get(f"{old}:{name}"):
                new_module, _, new_name = place.partition(":")
                return getattr(import_module(new_module), new_name)
        # A released module that is now a package.
        if module in MODULES and hasattr(successor := import_module(MODULES[module]), name):
            return getattr(successor, name)
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


class _Package(ModuleType):
    """Where a released module is now a package, setting one of its names reaches the code that reads it."""

    def __setattr__(self, name: str, value: object) -> None:
        key = (self.__name__, name)
        # Importing a submodule also sets a name, and must not load the table.
        if key not in _replaced and not (
            name[:2] == "__" or name in vars(self) or isinstance(value, ModuleType)
        ):
            from controller.compat.table import MODULES

            if self.__name__ in MODULES and hasattr(successor := import_module(MODULES[self.__name__]), name):
                _replaced[key] = successor, getattr(successor, name)
        if key in _replaced:
            setattr(_replaced[key][0], name, value)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        """Test tools undo a change by deleting the name, and expect the first value back."""
        super().__delattr__(name)
        if replaced := _replaced.pop((self.__name__, name), None):
            setattr(replaced[0], name, replaced[1])


class _PresentLoader(SourceFileLoader):
    def create_module(self, spec: ModuleSpec) -> ModuleType:
        module = (_Package if spec.submodule_search_locations else ModuleType)(spec.name)
        vars(module)["__getattr__"] = partial(_released_attribute, spec.name)
        return module


class _MovedLoader(SourceFileLoader):
    """Gives the module itself, not a copy, so that both paths share their state."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(self.name)

    def get_code(self, fullname: str) -> CodeType | None:
        """For `python -m`."""
        return super().get_code(self.name)


class _Finder:
    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if not name.startswith(_PACKAGES):
            return None
        spec = PathFinder.find_spec(name, path)
        # A folder that an upgrade left behind, with only a cache in it, has no origin.
        if spec and spec.origin:
            if type(spec.loader) is SourceFileLoader:
                spec.loader = _PresentLoader(name, spec.origin)
            return spec
        from controller.compat.table import MODULES

        if name not in MODULES:
            return None
        origin = import_module(MODULES[name]).__file__ or ""
        return ModuleSpec(name, _MovedLoader(MODULES[name], origin), origin=origin)


def install() -> None:
    if _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)
