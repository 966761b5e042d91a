"""What programs can lean on, as lines of text. A later release may add lines, and lose none."""

import argparse
import ast
import contextlib
import dataclasses
import enum
import inspect
import io
import json
import re
import typing

import estimesh
from estimesh.cli import main, make_parser

from .probes import node_files, sample_log

_INTERNAL = {"Stage", "Schedule"}
"""Reachable from a Build, but of no use outside the printers."""


def python_surface():
    """The names in `__all__`, their arguments, and the attributes of all that they return."""
    seen = set()
    for name in estimesh.__all__:
        value = getattr(estimesh, name)
        yield name
        if not (isinstance(value, type) and issubclass(value, BaseException | enum.Enum)):
            yield from _arguments(name, value)
        returned = value if isinstance(value, type) else typing.get_type_hints(value).get("return")
        yield from _attributes(returned, seen)


def _arguments(name, function):
    parameters = inspect.signature(function).parameters.values()
    named = [p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    yield f"{name} needs {', '.join(p.name for p in named if p.default is p.empty) or 'nothing'}"
    for place, p in enumerate(parameters):
        simple = p.default is None or isinstance(p.default, int | float | str | tuple)
        where = f"{place}: " if p.kind is p.POSITIONAL_OR_KEYWORD else ""
        yield f"{name}({where}{p.name}{f'={p.default!r}' if simple else ''})"


def _attributes(kind, seen):
    for argument in typing.get_args(kind):
        yield from _attributes(argument, seen)
    ours = isinstance(kind, type) and kind.__module__.startswith("estimesh")
    if not ours or kind in seen or kind.__name__ in _INTERNAL:
        return
    seen.add(kind)
    if issubclass(kind, enum.Enum):
        yield from (f"{kind.__name__}.{member.name} = {member.value}" for member in kind)
        return
    if issubclass(kind, BaseException):
        yield from (f"{kind.__name__} is {base.__name__}" for base in kind.__mro__[1:-2])
    fields = typing.get_type_hints(kind) if dataclasses.is_dataclass(kind) else {}
    for name in {*fields, *dir(kind)} - set(dir(Exception)):
        if not name.startswith("_"):
            yield f"{kind.__name__}.{name}"
    for hint in fields.values():
        yield from _attributes(hint, seen)


def flag_surface():
    """Every command, with its flags, their choices, and the places of its other arguments."""
    (commands,) = (a for a in make_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        places = [action for action in parser._actions if not action.option_strings]
        for action in parser._actions:
            for flag in action.option_strings or [f"argument {places.index(action) + 1}"]:
                yield f"{command} {flag}"
                yield from (f"{command} {flag} {choice}" for choice in action.choices or ())


def json_surface(commands):
    """The keys that these command lines print with --json."""
    for words in commands:
        with contextlib.redirect_stdout(io.StringIO()) as out:
            main([*words.split(), "--json"])
        yield from _keys(words, json.loads(out.getvalue()))


def _keys(path, value):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from _keys(f"{path}.{key}", item)
    elif isinstance(value, list):
        for item in value:
            yield from _keys(f"{path}[]", item)


COMMANDS = (
    "init chua",
    "design masses.toml",
    "generate -o masses",
    "build tank.toml --number q15",
    "verify",
    "run build log.csv",
    "simulate --steps 3000",
    "compare masses.toml",
    "sweep tank.toml --poll-every 3 --no-plot",
    "size --node display --target cortex-m0plus",
    "package --node display",
    "hil --node display --target cortex-m0plus --steps 5",
    "build absent.toml",
)
"""To be run in this order, in a folder that `lay_out` has prepared."""


def lay_out(problems, folder):
    """Put the problem files and a log of the tank into a folder."""
    for file in problems.glob("*.toml"):
        (folder / file.name).write_bytes(file.read_bytes())
    log = sample_log(estimesh.load_problem(folder / "tank.toml"))
    rows = [log, *zip(*log.values(), strict=True)]
    (folder / "log.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))


def header_surface(folder):
    """Each node's files, and the names in its own header and the two that users include."""
    for header in node_files(folder, ".h"):
        yield from (f"{header.parent.name}/{file.name}" for file in header.parent.glob("*.c"))
        for file in (header, header.with_name("estimesh.h"), header.with_name("estimesh_cobs.h")):
            code = re.sub(r"/\*.*?\*/", "", file.read_text(), flags=re.DOTALL)
            names = re.findall(rf"\b(?:estimesh|{header.stem})_\w+", code, re.IGNORECASE)
            yield from (f"{file.name}: {name}" for name in names)


def module_surface(folder):
    """The public names of each node's MicroPython modules, with their arguments."""
    for module in node_files(folder, ".py"):
        for file in (module, module.with_stem(f"{module.stem}_selftest")):
            tree = ast.parse(file.read_text(encoding="utf-8"))
            yield from (f"{file.name}: {name}" for name in _defined(tree.body))


def _defined(body):
    for statement in body:
        if isinstance(statement, ast.Try):
            yield from _defined(statement.body)
        elif isinstance(statement, ast.Assign):
            names = (n for t in statement.targets for n in ast.walk(t) if isinstance(n, ast.Name))
            yield from (name.id for name in names if not name.id.startswith("_"))
        elif getattr(statement, "name", "_").startswith("_"):
            continue
        elif isinstance(statement, ast.ClassDef):
            yield from (f"{statement.name}.{name}" for name in _defined(statement.body))
        else:
            yield statement.name
            needed = len(statement.args.args) - len(statement.args.defaults)
            yield f"{statement.name} needs {needed}"
