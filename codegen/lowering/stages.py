"""A node's equations as an ordered list of stages, still in real numbers and engineering units."""

import numpy as np

from ...design.model.network import NodeFilter
from ...design.numerics.arrays import Matrix
from ..program.program import Block, Stage, VectorName


def real_stages(gains: NodeFilter) -> tuple[Stage, ...]:
    """The step of `NodeFilter`, without the blocks that are zero.

    The prediction is in delta form: a slow plant's A is close to I, and A - I keeps its digits.
    Each gain has a stage to itself, so that it shares no shift with the much smaller A - I.
    """

    def stage(
        name: str,
        target: VectorName,
        base: VectorName | None,
        *parts: tuple[str, VectorName, Matrix],
        slot: int | None = None,
    ) -> list[Stage]:
        rows = len(parts[0][2])
        used = [part for part in parts if part[2].any()]
        if rows == 0 or (not used and base == target):
            return []
        words = [base or "", *(f"{letter} {source}" for letter, source, _ in used)]
        equation = f"{target} = {' '.join(words).strip().removeprefix('+ ') or '0'}"
        blocks = tuple(Block(source, matrix) for _, source, matrix in used)
        return [Stage(name, equation, target, base, blocks, (0,) * rows, slot=slot)]

    delta = gains.A - np.eye(len(gains.A))
    stages = stage("measure", "innovation", "y", ("- C", "x", -gains.C), ("- Du", "u", -gains.Du))
    stages += stage("correct", "corrected", "x", ("+ M", "innovation", gains.M))
    for j, link in enumerate(gains.links):
        stages += stage(f"fuse{j}", "corrected", "corrected", ("+ K", "slot", link.K), slot=j)
    stages += stage(
        "output",
        "z",
        None,
        ("+ H", "corrected", gains.H),
        ("+ D", "innovation", gains.D),
        ("+ Hu", "u", gains.Hu),
    )
    stages += stage(
        "predict", "x", "corrected", ("+ (A - I)", "corrected", delta), ("+ B", "u", gains.B)
    )
    stages += stage("steer", "x", "x", ("+ L", "innovation", gains.L))
    for j, link in enumerate(gains.links):
        stages += stage(f"follow{j}", "x", "x", ("+ F", "slot", link.F), slot=j)
    return tuple(stages)


def expect_stage(gains: NodeFilter, slot: int) -> Stage:
    """What the node expects a neighbour's values to be."""
    return _product(f"expect{slot}", "expected", gains.links[slot].T, slot)


def send_stage(gains: NodeFilter) -> Stage:
    """The node's own values."""
    return _product("send", "values", gains.T)


def picked_states(T: Matrix) -> tuple[int, ...] | None:
    """The state that each row is, if none is more than that."""
    rows, columns = np.nonzero(T)
    plain = np.array_equal(rows, np.arange(len(T))) and (T[rows, columns] == 1).all()
    return tuple(columns.tolist()) if plain else None


def _product(name: str, target: VectorName, T: Matrix, slot: int | None = None) -> Stage:
    return Stage(name, f"{target} = T x", target, None, (Block("x", T),), (0,) * len(T), slot=slot)
