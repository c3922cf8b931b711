"""Print what a caller may rely on in the package squintstream, one fact to a line.

The argument is the folder that holds the package.
"""

import importlib
import inspect
import re
import sys


def signature_facts(name, function):
    required = []
    for position, p in enumerate(inspect.signature(function).parameters.values()):
        if p.name == "self":
            continue
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            yield f"{name} takes any {p.kind.description} arguments"
            continue
        if p.kind != p.POSITIONAL_ONLY:
            yield f"{name} takes {p.name} by keyword"
        if p.kind != p.KEYWORD_ONLY:
            yield f"{name} takes {p.name} at position {position}"
        if p.default is p.empty:
            required.append(p.name)
        else:
            yield f"{name} defaults {p.name} to {p.default!r}"
    # They are named together, so that a function may not gain another.
    yield f"{name} requires only {sorted(required)}"


def class_facts(name, kind):
    for base in kind.__mro__[1:]:
        yield f"{name} is a kind of {base.__name__}"
    for member, value in inspect.getmembers(kind):
        if member == "__init__" and inspect.isfunction(value):
            yield from signature_facts(name, value)
            for attribute in re.findall(r"self\.([a-z]\w*)(?::[^=]+| )=", inspect.getsource(value)):
                yield f"{name} has {attribute}"
        elif not member.startswith("_") and not hasattr(Exception, member):
            yield f"{name} has {member}"
            if inspect.isfunction(value):
                yield from signature_facts(f"{name}.{member}", value)


def facts(package):
    for name in package.__all__:
        value = getattr(package, name)
        yield f"{name} is exported"
        if inspect.isclass(value):
            yield from class_facts(name, value)
        elif inspect.isfunction(value):
            yield from signature_facts(name, value)


sys.path.insert(0, sys.argv[1])
print("\n".join(facts(importlib.import_module("squintstream"))))
