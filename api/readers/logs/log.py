"""Logs, streamed in chunks, so that memory does not grow with their length."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from estimesh.design.errors import InputError
from estimesh.design.model.problem import Problem
from estimesh.design.numerics.arrays import Matrix, Vector
from estimesh.wording import Warn

from ..cells import NumberStyle
from ..names import quote
from ..text import open_text
from .clock import find_clock
from .header import SEARCH_LINES, find_header, match_columns, split_unit
from .rows import Lines, StepFinder, records

CHUNK_CELLS = 50_000


@dataclass(frozen=True, eq=False)
class LogChunk:
    """Consecutive steps in engineering units, one per row. NaN is a missed sample or input."""

    sensors: Matrix
    """Every node's sensors, in the order of the problem."""
    inputs: Matrix


def signal_names(problem: Problem) -> list[str]:
    """The columns that a log must have: the sensors, then the inputs."""
    return [*(name for node in problem.nodes for name in node.sensors), *problem.plant.inputs]


def read_log(path: Path, problem: Problem, warn: Warn) -> Iterator[LogChunk]:
    """The steps of a log. What is wrong raises InputError, and what is doubtful calls `warn`."""
    names = signal_names(problem)
    with open_text(path, names) as stream:
        try:
            for values in _read_columns(
                stream, names, problem.sample_time, lambda message: warn(f"{path}: {message}")
            ):
                yield _chunk(values, problem)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def take_log(columns: Any, problem: Problem) -> LogChunk:
    """A log that is in memory already, as columns by name."""
    try:
        keys = list(columns.keys())
        places = match_columns(signal_names(problem), [str(key) for key in keys])
        values = np.array([np.asarray(columns[keys[i]], dtype=np.float64) for i in places]).T
        if values.ndim != 2 or values.size == 0:
            raise ValueError(f"together they have the shape {values.shape}")
    except InputError as error:
        raise InputError(f"log: {error}") from None
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"log: give equally long columns of numbers, by name ({error})") from None
    return _chunk(values, problem)


def _chunk(values: Matrix, problem: Problem) -> LogChunk:
    values = np.where(np.isfinite(values), values, np.nan)
    return LogChunk(*np.hsplit(values, [values.shape[1] - len(problem.plant.inputs)]))


def _read_columns(
    stream: TextIO, names: Sequence[str], sample_time: float, warn: Warn
) -> Iterator[Matrix]:
    source = Lines(stream)
    lines = iter(source)
    head = list(itertools.islice(lines, SEARCH_LINES))
    header = find_header(head, names)
    finder = StepFinder(header, warn)
    rows = finder.steps(records(itertools.chain(head[header.line :], lines), header), source)
    style, clock, started = NumberStyle(header.separator), None, False
    while chunk := list(itertools.islice(rows, max(256, CHUNK_CELLS // len(header.titles)))):
        numbers, cells = zip(*chunk, strict=True)
        columns = list(zip(*cells, strict=False))
        if not started:
            clock, started = find_clock(header.titles, header.columns, finder.units), True
            for index in (*header.columns, *([clock.column] if clock else [])):
                style.learn(columns[index])
        if clock:
            clock.follow(columns[clock.column], numbers, style)
        yield np.column_stack(
            [_values(columns[i], numbers, header.titles[i], style) for i in header.columns]
        )
    if not started:
        raise InputError(f"has no rows of data below its header on line {header.line}")
    for finding in clock.findings(sample_time) if clock else ():
        warn(finding)


def _values(cells: Sequence[str], lines: Sequence[int], title: str, style: NumberStyle) -> Vector:
    values = style.column(cells)
    if values is None:
        style.learn(cells)
        unit, known = split_unit(title)[1], {}
        for line, cell in zip(lines, cells, strict=True):
            try:
                if cell not in known:
                    known[cell] = style.number(cell, unit)
            except ValueError as error:
                remedy = "" if ";" in str(error) else "; correct it, or empty it if it was missed"
                raise InputError(f"line {line}, column {quote(title)}: {error}{remedy}") from None
        values = np.array([known[cell] for cell in cells])
    return values
