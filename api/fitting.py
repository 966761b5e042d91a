"""From recordings to a problem: its noise, or its whole model."""

import os
import re
import tomllib
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from .design.errors import InputError
from .design.fitting.judging import HeldOut
from .design.fitting.model.fit import ModelFit, fit_model, highest_order
from .design.fitting.noise.fit import Estimate, NoiseFit, check_size, fit_noise
from .design.fitting.recording import Recording
from .design.fitting.screening import Signals
from .design.model.problem import Problem
from .design.numerics.arrays import spans
from .design.progress import Progress, silent
from .problem_file import problem_source, read_tables
from .readers.logs.log import Logs, Wanted, read_experiments
from .readers.names import fold
from .readers.problem.outline import is_outline, parse_outline
from .readers.problem.parse import parse_problem
from .readers.problem.tables import problem_tables
from .report.fit_plot import save_fit_plot
from .storage.fitted_values import model_changes, noise_changes
from .storage.output import check_writable, write_file
from .storage.problem_text import changed, matrix_files, moved, problem_text
from .wording import Warn, python_warning

_MARK = "# Written by estimesh fit:"


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted problem, and the figures of its fit."""

    problem: Problem
    held_out: dict[str, HeldOut]
    """By signal, on the last fifth of each log, for a fit to the rest."""
    steps: int
    """Of all logs together."""
    warnings: tuple[str, ...]
    """What is doubtful in the logs, and what they could not tell."""
    noise_std: dict[str, Estimate] = field(default_factory=dict)
    """By sensor, if the problem had a model."""
    disturbance_scales: tuple[Estimate, ...] = ()
    """The factor on each column of E and Dw, if the problem had a model."""
    offsets: dict[str, Estimate] = field(default_factory=dict)
    """Of the sensors whose offset was changed."""
    orders: dict[int, float] = field(default_factory=dict)
    """If the model was identified, the held-out error of each order tried, over the lowest."""
    _text: str = field(default="", repr=False)
    _folder: Path = field(default=Path(), repr=False)
    _inputs: tuple[Path, ...] = field(default=(), repr=False)

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.problem.plant.states)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the problem file, with the comments of the one that was given."""
        path = Path(path)
        check_writable(path, inputs=self._inputs)
        write_file(path, moved(self._text, self._folder, path.resolve().parent))

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw the held-out rows against their estimates, as .png, .svg or .pdf."""
        check_writable(Path(path), inputs=self._inputs)
        save_fit_plot(self.held_out, self.problem.sample_time, Path(path))


def fit(
    problem: Problem | str | os.PathLike[str],
    logs: Logs,
    order: int | None = None,
    *,
    by_time: bool = False,
    warn: Warn = python_warning,
    progress: Progress = silent,
) -> Fit:
    """Fit the noise of a problem that has a model, or identify the model of one that has none.

    `logs` is one log or a list of them, each a file or columns by name. `order` is the number of
    states to identify; by default it is chosen on held-out rows.
    """
    text, folder, source, blank, given = _open(problem)
    _check_order(order, blank, given)
    if not blank:
        check_size(given)
    signals, warnings = _signals(given, blank), []

    def note(message: str) -> None:
        warnings.append(message)
        warn(message)

    progress("reading the logs")
    wanted = Wanted(signals.names, signals.inputs, given.sample_time)
    chunks = read_experiments(logs, wanted, note, by_time=by_time)
    recordings = [Recording(chunk.sensors, chunk.inputs, chunk.where) for chunk in chunks]
    tables = tomllib.loads(text)
    found: ModelFit | NoiseFit
    figures: dict[str, Any]
    if blank:
        fixed = "input_operating_point" in tables.get("plant", {})
        found = fit_model(given, signals, recordings, order and int(order), fixed, progress)
        changes, figures = model_changes(given, signals, found, tables), {"orders": found.scores}
        what = f"a model of order {len(found.A)}"
    else:
        found = fit_noise(given, signals, recordings, progress)
        changes, what = noise_changes(given, found), "the noise"
        figures = {
            "noise_std": dict(zip(signals.names, found.noise_std, strict=True)),
            "disturbance_scales": tuple(found.scales),
            "offsets": {signals.names[i]: offset for i, offset in found.offsets.items()},
        }
    for message in found.notes:
        note(message)
    text = re.sub(rf"\n*^{_MARK}.*\n", "\n", changed(text, changes), flags=re.MULTILINE)
    text = f"{text.rstrip()}\n\n{_MARK} {what}, from {found.steps:,} steps.\n"
    files = [problem, *(logs if isinstance(logs, list | tuple) else [logs])]
    files += matrix_files(tables, folder)
    return Fit(
        parse_problem(tomllib.loads(text), folder, source),
        dict(zip(signals.names, found.judged, strict=True)),
        found.steps,
        tuple(warnings),
        **figures,
        _text=text,
        _folder=folder,
        _inputs=tuple(Path(f).absolute() for f in files if isinstance(f, str | os.PathLike)),
    )


def _open(problem: Problem | str | os.PathLike[str]) -> tuple[str, Path, str, bool, Problem]:
    """Its text, folder and name, whether its model is blank, and the problem."""
    if isinstance(problem, Problem):
        check_size(problem)
        return problem_text(problem_tables(problem)), Path.cwd(), "fit", False, problem
    if not isinstance(problem, str | os.PathLike):
        raise InputError(f"fit takes a Problem or its file, not {type(problem).__name__}")
    path = Path(problem)
    text = problem_source(path)
    tables, folder = read_tables(path, text), path.absolute().parent
    parse = parse_outline if (blank := is_outline(tables)) else parse_problem
    return text, folder, str(path), blank, parse(tables, path.parent, str(path))


def _check_order(order: object, blank: bool, problem: Problem) -> None:
    if order is None:
        return
    if not blank:
        raise InputError(
            f"order: the problem has a model, of {len(problem.plant.states)} states, so only its "
            "noise is fitted; leave the order out, or remove the model to have one identified"
        )
    most = highest_order(problem)
    if isinstance(order, bool) or not isinstance(order, Integral) or not 1 <= int(order) <= most:
        raise InputError(f"order: must be a whole number from 1 to {most}, not {order!r}")


def _signals(problem: Problem, blank: bool) -> Signals:
    """The sensors, and for a blank model the outputs that are none of them."""
    nodes = problem.nodes
    sensors = [name for node in nodes for name in node.sensors]
    taken = set(map(fold, sensors))
    others = {fold(name): name for name in nodes[0].outputs if blank and fold(name) not in taken}
    names = (*sensors, *others.values())
    valid, gate = np.tile([-np.inf, np.inf], (len(names), 1)), np.full(len(names), np.inf)
    for node, rows in zip(nodes, spans([len(node.sensors) for node in nodes]), strict=True):
        valid[rows] = valid[rows] if node.valid_range is None else node.valid_range
        gate[rows] = gate[rows] if node.gate is None else node.gate
    return Signals(names, problem.plant.inputs, np.arange(len(names)) < len(sensors), valid, gate)
