"""A step in plain C: loops of constant size over constant tables, for the compiler to unroll."""

import math
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from estimesh.codegen.program.program import Program
from estimesh.design.model.network import Design
from estimesh.design.numerics.arrays import Matrix

from .rival import Counts, Step, each

Form: TypeAlias = Literal["staged", "multiplied"]
FORMS: tuple[Form, ...] = ("staged", "multiplied")
"""Correct and then predict, or go from x to z and to the next x in one product each."""

_Parts: TypeAlias = Sequence[tuple[Matrix, str]]


class _Plain(Step):
    def rows(self, name: str, target: str, base: str | None, parts: _Parts) -> list[str]:
        """target[i] = base + row i of each matrix times its vector, within a loop over i."""
        number, parts = self.program.number, [part for part in parts if part[0].any()]
        if not parts:
            return [f"{target}[i] = {base or 0};"]
        whole = np.hstack([matrix for matrix, _ in parts])
        if number.fixed:
            # The largest shift at which no input overflows the row's sum.
            sizes = np.maximum(np.abs(whole).sum(axis=1), 2.0**-14)
            shifts = np.array([number.bits - 1 - math.frexp(1.01 * size)[1] for size in sizes])
            shifts = np.minimum(shifts, 2 * number.bits - 2 if number.bits == 16 else 31)
            self.table(f"{name}_shift", shifts, "uint8_t")
            whole, wide = np.rint(np.ldexp(whole, shifts[:, None])), f"int{2 * number.bits}_t"
            lines = [f"{wide} sum = (1u << {name}_shift[i]) >> 1;"]
            result = f"saturate({base or 0} + (sum >> {name}_shift[i]), &status)"
        else:
            lines, wide, result = [f"float sum = {base or '-0.0f'};"], "float", "sum"
        self.table(name, whole)
        start = 0
        for matrix, source in parts:
            term = f"({wide}){name}[{whole.shape[1]} * i + {start} + j] * {source}[j]"
            lines.append(f"for (int j = 0; j < {matrix.shape[1]}; j++) sum += {term};")
            start += matrix.shape[1]
        return [*lines, f"{target}[i] = {result};"]

    def product(self, name: str, target: str, base: str | None, parts: _Parts) -> list[str]:
        return each(len(parts[0][0]), self.rows(name, target, base, parts))

    def output(self, name: str, H: Matrix, source: str, parts: _Parts) -> list[str]:
        """z, in which outputs that are states are only copied."""
        signals, picked = self.program.outputs, np.abs(H).argmax(axis=1)
        offset = self.relative(f"{name}_offset", "-0.0f", signals, "+")
        base = None if offset == "-0.0f" else f"{name}_offset[i]"
        factors = H[np.arange(len(H)), picked]
        if np.count_nonzero(H) > len(H) or (self.program.number.fixed and (factors != 1).any()):
            return self.product(name, "z", base, [(H, source), *parts])
        self.table(f"{name}_state", picked, "uint8_t")
        value = f"{source}[{name}_state[i]]"
        if (factors != 1).any():
            self.table(f"{name}_factor", factors)
            value = f"{name}_factor[i] * {value}"
        return self.product(
            name, "z", f"{base} + {value}" if base else value, [(0 * H, ""), *parts]
        )

    def advance(self, name: str, target: str, A: Matrix, source: str, parts: _Parts) -> list[str]:
        """In fixed point A is split into I and a rest, which keeps more of its digits."""
        if self.program.number.fixed:
            return self.product(
                name, target, f"{source}[i]", [(A - np.eye(len(A)), source), *parts]
            )
        return self.product(name, target, None, [(A, source), *parts])


def plain_step(design: Design, program: Program, form: Form) -> Step:
    """The node `program` of the design, with its signals in the same scales."""
    step, g = _Plain(program), Counts(design, program)
    n, p = len(program.states), len(program.sensors)
    y = step.relative("y0", "y[i]", program.sensors)
    step.body += [f"signal_t v[{p or 1}], d[{n}], c[{n}];", *step.inputs()]
    step.body += each(p, [*step.rows("C", "v", y, [(-g.C, "x"), (-g.Du, "u")]), *step.checks(g)])
    difference = "node->heard[i] - x[i]"
    if program.number.fixed:
        difference = f"saturate((int{2 * program.number.bits}_t){difference}, &status)"
    none = np.zeros((n, n))
    for j, (K, F) in enumerate([*zip(g.K, g.F, strict=True), (none, none)]):
        lines = each(n, [f"d[i] = {difference};"]) * (j < len(g.K))
        if form == "staged":
            lines += step.product(f"MK{j}", "c", "x[i]", [(g.M, "v"), (K, "d")])
            lines += step.output(f"H{j}", g.H, "c", [(g.D, "v"), (g.Hu, "u")])
            lines += step.advance(f"A{j}", "x", g.A, "c", [(g.B, "u"), (g.L, "v"), (F, "d")])
        else:
            outputs = [(g.H @ g.M + g.D, "v"), (g.H @ K, "d"), (g.Hu, "u")]
            lines += step.output(f"H{j}", g.H, "x", outputs)
            states = [(g.B, "u"), (g.A @ g.M + g.L, "v"), (g.A @ K + F, "d")]
            lines += [*step.advance(f"A{j}", "c", g.A, "x", states), *each(n, ["x[i] = c[i];"])]
        test = f"if (polled == {j}) " * (j < len(g.K))
        step.body += [f"{'else ' * bool(j)}{test}{{", *(f"    {line}" for line in lines), "}"]
    return step
