"""Logs as steps. They are streamed in chunks, so that memory does not grow with their length."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from estimesh.design.errors import InputError
from estimesh.design.model.problem import Problem
from estimesh.design.numerics.arrays import Matrix
from estimesh.wording import Warn

from .columns import Names, no_column
from .recording import Indices, Recording, Store
from .sources import read_file, take_columns
from .timing.order import extent, settle_dates
from .timing.plan import steps_of

CHUNK_CELLS = 50_000
Log: TypeAlias = str | os.PathLike[str] | Mapping[str, ArrayLike]
"""A file, or columns by name, such as a DataFrame."""
Logs: TypeAlias = Log | Sequence[Log]


@dataclass(frozen=True)
class Wanted:
    """The columns to read, and the time between steps."""

    sensors: Sequence[str]
    inputs: Sequence[str]
    sample_time: float

    @classmethod
    def of(cls, problem: Problem) -> "Wanted":
        """Every node's sensors in the order of the problem, and the plant's inputs."""
        sensors = [name for node in problem.nodes for name in node.sensors]
        return cls(sensors, problem.plant.inputs, problem.sample_time)

    @property
    def names(self) -> list[str]:
        """The sensors, then the inputs."""
        return [*self.sensors, *self.inputs]


@dataclass(frozen=True, eq=False)
class LogChunk:
    """Consecutive steps in engineering units, one per row. NaN is a missed sample or input."""

    sensors: Matrix
    inputs: Matrix
    origins: Indices
    """Each value's line times the number of logs, plus which log it is; -1 where it has none."""
    sources: tuple[str, ...]
    units: tuple[str, ...]
    """What the logs call the unit of each sensor, then of each input; empty if they do not."""

    def __len__(self) -> int:
        return len(self.sensors)

    @classmethod
    def join(cls, chunks: Sequence["LogChunk"]) -> "LogChunk":
        """Chunks of the same logs, end to end."""
        sensors, inputs, origins = (
            np.vstack([getattr(chunk, part) for chunk in chunks])
            for part in ("sensors", "inputs", "origins")
        )
        return cls(sensors, inputs, origins, chunks[0].sources, chunks[0].units)

    def rows(self, start: int, stop: int) -> "LogChunk":
        """Some of the steps, apart from the others' memory."""
        sensors, inputs = self.sensors[start:stop].copy(), self.inputs[start:stop].copy()
        return LogChunk(sensors, inputs, self.origins[start:stop].copy(), self.sources, self.units)

    def where(self, step: int, column: int) -> str:
        """The file and line of a value. The inputs' columns follow the sensors'."""
        if self.origins[step, column] < 0:
            return f"step {step}"
        line, log = divmod(int(self.origins[step, column]), len(self.sources))
        return f"{self.sources[log]} {line}"


def signal_names(problem: Problem) -> list[str]:
    """The columns that a log must have: the sensors, then the inputs."""
    return Wanted.of(problem).names


def read_log(
    logs: Logs, problem: Problem, warn: Warn, *, by_time: bool = False
) -> Iterator[LogChunk]:
    """The steps of a log, or of several joined by time.

    What is wrong raises InputError, and what is doubtful calls `warn`.
    """
    wanted = Wanted.of(problem)
    with _recordings(logs, wanted, warn) as recordings:
        yield from _chunks(recordings, wanted, by_time, warn)


def read_experiments(
    logs: Logs, wanted: Wanted, warn: Warn, *, by_time: bool = False
) -> list[LogChunk]:
    """Each experiment whole. Logs with the same columns are separate experiments."""
    with _recordings(logs, wanted, warn) as recordings:
        return [
            LogChunk.join(list(_chunks(group, wanted, by_time, warn)))
            for group in _experiments(recordings, len(wanted.names))
        ]


@contextmanager
def _recordings(logs: Logs, wanted: Wanted, warn: Warn) -> Iterator[list[Recording]]:
    every = list(logs) if isinstance(logs, Sequence) and not isinstance(logs, str) else [logs]
    if not every:
        raise InputError("log: give at least one")
    names, alone, h = Names(wanted.names), len(every) == 1, wanted.sample_time
    with SpooledTemporaryFile(max_size=40 * CHUNK_CELLS) as file:
        store = Store(file, CHUNK_CELLS)
        recordings = [
            read_file(Path(log), names, alone, h, store, warn)
            if isinstance(log, str | os.PathLike)
            else take_columns(log, "log" if alone else f"log {number}", names, alone, h, store)
            for number, log in enumerate(every, 1)
        ]
        found = frozenset[int]().union(*(each.found for each in recordings))
        if absent := [name for i, name in enumerate(wanted.names) if i not in found]:
            spare = [title for each in recordings for title in each.titles if not names.fits(title)]
            missing = "; ".join(no_column(name, spare) for name in absent[:12])
            raise InputError(
                f"the logs have {missing}; add the log that has it, or rename a column"
            )
        settle_dates(recordings)
        yield recordings


def _experiments(recordings: list[Recording], width: int) -> list[list[Recording]]:
    """The earliest log of each set of columns makes one experiment, the next ones the next."""
    parts = [each for each in recordings if len(each.found) < width]
    if parts and len(frozenset[int]().union(*(each.found for each in parts))) < width:
        return [recordings]
    kinds: dict[frozenset[int], list[Recording]] = {}
    for recording in parts:
        kinds.setdefault(recording.found, []).append(recording)
    whole = [[each] for each in recordings if len(each.found) == width]
    if len({len(kind) for kind in kinds.values()}) > 1:
        return [*whole, parts]
    # Logs whose clocks each start from zero are paired as they were given.
    ordered = [sorted(kind, key=extent) if _follow(kind) else kind for kind in kinds.values()]
    return [*whole, *map(list, zip(*ordered, strict=True))]


def _follow(recordings: list[Recording]) -> bool:
    """Whether no two of them cover the same time."""
    return bool((np.diff(np.ravel(sorted(map(extent, recordings)))) >= 0).all())


def _chunks(
    recordings: list[Recording], wanted: Wanted, by_time: bool, warn: Warn
) -> Iterator[LogChunk]:
    names, sources = wanted.names, tuple(each.source for each in recordings)
    said = {signal: unit for each in recordings for signal, unit in each.units.items() if unit}
    units = tuple(said.get(signal, "") for signal in range(len(names)))
    for steps in steps_of(recordings, names, len(wanted.inputs), wanted.sample_time, by_time, warn):
        sensors, inputs = np.hsplit(steps.values, [len(wanted.sensors)])
        yield LogChunk(sensors, inputs, steps.origins, sources, units)
