"""Pin the public names, their arguments and the commands' flags, in interface.txt.

After a deliberate change, rewrite that file with: python -m tests.test_interface
"""

import dataclasses
import inspect
from pathlib import Path

import pytest
import typer

import bayesgrad as bg
from bayesgrad.cli._app import app

PINNED = Path(__file__).with_name("interface.txt")


def arguments(thing):
    """Return such as "(data, seed=, *, draws=)", in which an = marks what may be left out."""
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, BaseException)):
        return ""
    bare = [
        inspect.Parameter(p.name, p.kind, default=p.empty if p.default is p.empty else ...)
        for p in inspect.signature(thing).parameters.values()
        if p.name != "self"
    ]
    return str(inspect.Signature(bare)).replace("Ellipsis", "")


def python_lines(path, thing):
    if inspect.ismodule(thing):
        for name in sorted(thing.__all__):
            yield from python_lines(f"{path}.{name}", getattr(thing, name))
        return
    yield path + arguments(thing)
    if inspect.isclass(thing) and not issubclass(thing, BaseException):
        names = set(dir(thing))
        if dataclasses.is_dataclass(thing):
            names |= {field.name for field in dataclasses.fields(thing)}
        for name in sorted(name for name in names if not name.startswith("_")):
            yield f"{path}.{name}{arguments(getattr(thing, name, None))}"


def command_lines(path, command):
    positional = [p for p in command.params if p.param_type_name == "argument"]
    words = [p.name.upper() if p.required else f"[{p.name.upper()}]" for p in positional]
    yield " ".join([path, *words])
    options = [p for p in command.params if p not in positional]
    yield from sorted(f"{path} {flag}" for p in options for flag in p.opts + p.secondary_opts)
    for name, subcommand in sorted(getattr(command, "commands", {}).items()):
        yield from command_lines(f"{path} {name}", subcommand)


def interface():
    return [*python_lines("bg", bg), *command_lines("bayesgrad", typer.main.get_command(app))]


def differences(pinned, current):
    """Return a line for each name or flag that is lost, changed or not pinned."""
    old, new = ({line.partition("(")[0]: line for line in lines} for lines in (pinned, current))
    return [
        *(f"LOST     {line}" for name, line in old.items() if name not in new),
        *(
            f"CHANGED  {x}\n     to  {new[name]}"
            for name, x in old.items()
            if new.get(name, x) != x
        ),
        *(f"NEW      {line}" for name, line in new.items() if name not in old),
    ]


def test_the_public_interface_is_the_pinned_one():
    if changes := differences(PINNED.read_text("utf-8").splitlines(), interface()):
        advice = (
            "Every call that worked in a release must keep working: restore any name or argument "
            "that is lost. Pin what you meant to add with: python -m tests.test_interface"
        )
        pytest.fail("\n".join([*changes, advice]), pytrace=False)


def test_a_lost_name_a_lost_argument_and_a_new_name_are_each_reported():
    current = ["bg.fit" + arguments(lambda data, *, draws=1: None), "bg.new"]
    assert differences(["bg.fit(data, seed=, *, draws=)", "bg.old"], current) == [
        "LOST     bg.old",
        "CHANGED  bg.fit(data, seed=, *, draws=)\n     to  bg.fit(data, *, draws=)",
        "NEW      bg.new",
    ]


if __name__ == "__main__":
    lines = interface()
    print(*differences(PINNED.read_text("utf-8").splitlines(), lines), sep="\n")
    PINNED.write_text("\n".join(lines) + "\n", "utf-8")
