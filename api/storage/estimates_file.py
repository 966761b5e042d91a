"""The CSV file of a replay's estimates, and a count of the flags that the nodes raised."""

import csv
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np
from pydantic_core import to_json

from ..codegen.program.program import Status
from ..design.model.problem import Problem
from ..readers.names import quote
from ..running import Stretch, estimate_names
from ..wording import counted
from .output import writing

MOST_NAMED = 5
_WORRYING = {
    Status.SATURATED: "saturated on {}; check the log's units, or widen the ranges",
    Status.RESET: "was reset on {}, as its state was no longer finite; check the log's values",
}


class EstimatesFile:
    """Writes one row per step, with the digits that read back to the same float64."""

    def __init__(self, stream: IO[bytes], problem: Problem) -> None:
        self._stream, self._problem = stream, problem
        self._counts = {flag: np.zeros(len(problem.nodes), np.int64) for flag in Status}
        self.steps = 0

    def add(self, stretch: Stretch) -> None:
        """Write the next steps."""
        if self.steps == 0:
            self._stream.write(_header(self._problem).encode())
        # Printing floats is most of a replay's time, and this is several times faster than repr.
        lines = to_json(stretch.estimates.tolist())[2:-2].split(b"],[")
        self._stream.write(b"".join(b"%d,%b\n" % row for row in enumerate(lines, self.steps)))
        self.steps += len(lines)
        for flag, counts in self._counts.items():
            counts += np.count_nonzero(stretch.status & int(flag), axis=0)

    def flags(self) -> dict[str, dict[str, int]]:
        """By node and flag, the number of steps that raised it."""
        return {
            node.name: {str(flag.name).lower(): int(n[i]) for flag, n in self._counts.items()}
            for i, node in enumerate(self._problem.nodes)
        }

    def warnings(self) -> list[str]:
        """The flags after which the estimates cannot be trusted."""
        texts = []
        for flag, text in _WORRYING.items():
            counts = self._counts[flag]
            flagged = [i for i in np.argsort(-counts, kind="stable").tolist() if counts[i]]
            for i in flagged[:MOST_NAMED]:
                name, steps = self._problem.nodes[i].name, counted(int(counts[i]), "step")
                texts.append(f"node {quote(name)} {text.format(steps)}")
            if len(flagged) > MOST_NAMED:
                texts[-1] += f" (and {counted(len(flagged) - MOST_NAMED, 'more node')})"
        return texts


@contextmanager
def write_estimates(path: Path, problem: Problem) -> Iterator[EstimatesFile]:
    """A file that takes the place of `path` only if the block ends well."""
    with writing(path) as stream:
        yield EstimatesFile(stream, problem)


def _header(problem: Problem) -> str:
    # A spreadsheet would run a cell that starts like a formula.
    names = ["'" * (name.lstrip()[0] in "=+-@") + name for name in estimate_names(problem)]
    line = io.StringIO()
    csv.writer(line).writerow(["step", *names])
    return line.getvalue().removesuffix("\r\n") + "\n"
