"""The public names, signatures and flags, as listed in public_names.txt.

Programs rely on every line there, so a line may be added, or gain an optional argument, but never
go. After adding to the interface, run ``python tests/test_public_names.py`` to write the list anew.
"""

import functools
import importlib
import inspect
from pathlib import Path

import click

from sifield._cli import main

LIST = Path(__file__).with_name("public_names.txt")
MODULES = ["", ".plot", ".analysis", ".analysis.plot", ".temporal", ".dynamic"]
MODULES += [".ou", ".cox", ".growth", ".germgrain"]


class Plain:
    """A default value as text that is the same in every run."""

    def __init__(self, value):
        self.text = value.__name__ if inspect.isfunction(value) else repr(value)

    def __repr__(self):
        return self.text


def signature(function):
    parameters = [
        parameter.replace(
            annotation=parameter.empty,
            default=parameter.empty
            if parameter.default is parameter.empty
            else Plain(parameter.default),
        )
        for name, parameter in inspect.signature(function).parameters.items()
        if name != "self" and not name.startswith("_")
    ]
    return str(inspect.Signature(parameters))


def members(kind):
    fields = list(getattr(kind, "__dataclass_fields__", ()))
    for name in sorted({*dir(kind), *fields} - set(dir(Exception))):
        if not name.startswith("_"):
            static = inspect.getattr_static(kind, name, None)
            plain = name in fields or isinstance(static, property | functools.cached_property)
            member = getattr(kind, name, None)
            yield name + ("" if plain or not callable(member) else signature(member))


def interface():
    for suffix in MODULES:
        module = importlib.import_module(f"sifield{suffix}")
        for name in sorted(module.__all__):
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isclass(item):
                yield path + ("" if issubclass(item, Exception) else signature(item))
                yield from (f"{path}.{member}" for member in members(item))
            elif callable(item):
                yield path + signature(item)
    context = click.Context(main)
    for name in main.list_commands(context):
        for parameter in main.get_command(context, name).params:
            yield f"sifield {name} {'/'.join(parameter.opts + parameter.secondary_opts)}"


def test_the_interface_is_the_one_listed():
    listed, found = set(LIST.read_text(encoding="utf-8").splitlines()), set(interface())
    assert sorted(listed - found) == [], "programs rely on these"
    assert sorted(found - listed) == [], "these are public, and not listed"


if __name__ == "__main__":
    LIST.write_text("".join(f"{line}\n" for line in interface()), encoding="utf-8")
