"""The structures of a model. Each file here that defines `STRUCTURE` is found by itself."""

from importlib import import_module
from pkgutil import iter_modules

from plqsolve.sysid.structures.base import Structure

_modules = [import_module(f"{__name__}.{module.name}") for module in iter_modules(__path__)]
_found = [module.STRUCTURE for module in _modules if hasattr(module, "STRUCTURE")]
STRUCTURES: dict[str, Structure] = {one.name: one for one in sorted(_found, key=lambda s: s.rank)}
