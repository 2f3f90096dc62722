"""Describe the public names, with their arguments and attributes.

After adding to them: python tests/compatibility/surface.py > tests/compatibility/surface.json
"""

import inspect
import json
from importlib import import_module

from numpydoc.docscrape import NumpyDocString

MODULES = [
    *("", ".sysid", ".penalties", ".sklearn", ".operators", ".solver.path", ".solver.mlcp"),
    *(".solver.reference", ".baselines", ".studies", ".studies.benchmark", ".datasets"),
    ".teaching",
]


def arguments(function):
    """Return "name", "name=default" or, for one that is keyword-only, "*name=default"."""
    return [
        "*" * (p.kind is p.KEYWORD_ONLY) + p.name + f"={p.default!r}" * (p.default is not p.empty)
        for p in inspect.signature(function).parameters.values()
    ]


def members(kind):
    """Yield the public members that a class defines or documents, and their arguments."""
    for entry in NumpyDocString(inspect.getdoc(kind) or "")["Attributes"]:
        yield from ((name.strip(), None) for name in entry.name.split(","))
    for base in reversed(kind.__mro__):
        if base.__module__.startswith("plqsolve"):
            for name, member in vars(base).items():
                if not name.startswith(("_", "set_")):
                    yield name, arguments(member) if inspect.isfunction(member) else None


def describe():
    surface = {}
    for module in (import_module(f"plqsolve{suffix}") for suffix in MODULES):
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            described = callable(value) and not name.endswith("Warning")
            surface[path] = arguments(value) if described else None
            if inspect.isclass(value):
                surface |= {f"{path}.{member}": listed for member, listed in members(value)}
    return surface


if __name__ == "__main__":
    lines = (f"{json.dumps(path)}: {json.dumps(listed)}" for path, listed in describe().items())
    print("{", ",\n".join(lines), "}", sep="\n")
