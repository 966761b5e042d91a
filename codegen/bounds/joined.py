"""Ways to join periodic systems that have the same channels."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...design.numerics.arrays import Matrix, Operator, Vector
from ...design.numerics.periodic import Periodic


def difference(first: Periodic, second: Periodic, extra: Operator) -> Periodic:
    """By how much the outputs of `first` exceed those of `second`.

    Both take the same inputs. Further ones follow, and `extra` maps them to what the inputs of
    `first` exceed the other's by. The state is that of `first` and the gap to the other's, so
    that a tiny gap keeps its digits.
    """
    size = first.size

    def stacked(top: Operator, own: Operator, other: Operator) -> Operator:
        gap = own - other
        rows = [[top[:, :size], None, top[:, size:], None]]
        rows += [[gap[:, :size], other[:, :size], gap[:, size:], other[:, size:] @ extra]]
        return sparse.block_array(rows, format="csr")

    gain = [[first.gain[:size], None], [first.gain - second.gain, second.gain]]
    return replace(
        first,
        size=2 * size,
        base=stacked(first.base[:size], first.base, second.base),
        gain=sparse.block_array(gain, format="csr"),
        reading=stacked(first.reading, first.reading, second.reading),
        channel=np.tile(first.channel, 2),
    )


def fed_by(system: Periodic, A: Matrix, B: Matrix, C: Matrix, D: Matrix) -> Periodic:
    """The system whose inputs are the outputs of a time-invariant one."""
    size, height = system.size, system.base.shape[0]
    feed = sparse.block_diag([sparse.eye_array(size), np.hstack([C, D])], format="csr")
    rows = sparse.eye_array(height + len(A), format="csc")
    kept, added = (
        rows[:, np.r_[:size, size + len(A) : height + len(A)]],
        rows[:, size : size + len(A)],
    )
    fed = system.transformed(kept.tocsr(), feed, size + len(A))
    source = sparse.csr_array(np.hstack([np.zeros((len(A), size)), A, B]))
    return replace(fed, base=fed.base + added @ source)


def from_step(system: Periodic, step: int) -> Periodic:
    """The same system, with its period beginning at this step."""
    phase = np.where(system.phase < 0, -1, (system.phase - step) % system.every)
    return replace(system, phase=phase)


def narrowed(
    system: Periodic, outputs: Operator | None, inputs: Operator | None = None
) -> Periodic:
    """With a matrix after its outputs and one before its inputs. None leaves those as they are."""
    size, (height, width) = system.size, system.base.shape
    rows, columns = (
        sparse.eye_array(length, format="csr")
        if matrix is None
        else sparse.block_diag([sparse.eye_array(size), matrix], format="csr")
        for matrix, length in ((outputs, height), (inputs, width))
    )
    return system.transformed(rows, columns, size)


def scaling(sizes: Vector) -> Operator:
    """From unit inputs to inputs of these sizes. Those of size zero get none."""
    used = np.flatnonzero(sizes)
    return sparse.csr_array((sizes[used], (used, np.arange(len(used)))), (len(sizes), len(used)))
