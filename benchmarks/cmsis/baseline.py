"""Writes a node with CMSIS-DSP calls, from the Design's matrices and not from the Program's stages.

It takes the savings that are open to someone who writes such calls by hand. docs/benchmarks.md
lists them.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from jinja2 import Environment, StrictUndefined

from estimesh.codegen.build import Optimize
from estimesh.codegen.program.numbers import Signal
from estimesh.codegen.program.program import Program
from estimesh.design.model.network import Design
from estimesh.design.numerics.arrays import Matrix, Vector


@dataclass(frozen=True)
class Baseline:
    """A C file, the library functions that it calls, and the scales of its z."""

    source: str
    functions: tuple[str, ...]
    outputs: tuple[Signal, ...]
    gain: float
    """The largest coefficient, in counts per count, or one. Products overflow in silence."""


class _Writer:
    """Collects the constant tables while it turns vector operations into statements."""

    def __init__(self, program: Program, optimize: Optimize) -> None:
        self.number = program.number
        self.tables: list[str] = []
        self.gain = 1.0
        self._name = self.number.name
        self._fast = optimize == "speed"

    def combine(self, operation: str, left: str, right: str, target: str, size: int) -> str:
        """target = left ± right."""
        if size > 1:
            return f"arm_{operation}_{self._name}({left}, {right}, {target}, {size});"
        if self._name == "q31":
            return f"*{target} = __Q{operation.upper()}(*{left}, *{right});"
        value = f"*{left} {'+' if operation == 'add' else '-'} *{right}"
        return f"*{target} = {f'__SSAT({value}, 16)' if self.number.fixed else value};"

    def copy(self, source: str, target: str, size: int) -> str:
        return f"arm_copy_{self._name}({source}, {target}, {size});"

    def headroom(self, matrix: Matrix) -> int:
        """The left shift that a product needs, since fixed-point coefficients end at one."""
        return max(0, int(np.ceil(np.log2(np.abs(matrix).max())))) if self.number.fixed else 0

    def product(self, name: str, matrix: Matrix, source: str, target: str) -> list[str]:
        """target = matrix source."""
        (rows, columns), number, shift = matrix.shape, self._name, self.headroom(matrix)
        self.gain = max(self.gain, float(np.abs(matrix).max()))
        self.table(name, matrix.ravel() / 2**shift)
        if self._fast and rows == 1:
            call = f"arm_dot_prod_{number}({name}, {source}, {columns}"
            if not self.number.fixed:
                return [f"{call}, {target});"]
            # The sum has 48 fractional bits in q31 and 30 in q15.
            value = f"sum >> {17 - shift}" if number == "q31" else f"(q31_t)(sum >> {15 - shift})"
            clipped = f"clip_q63_to_q31({value})" if number == "q31" else f"__SSAT({value}, 16)"
            return [f"{call}, &sum);", f"*{target} = {clipped};"]
        if self._fast and columns == 1:
            factor = f"*{source}, {shift}" if self.number.fixed else f"*{source}"
            return [f"arm_scale_{number}({name}, {factor}, {target}, {rows});"]
        self.tables.append(
            f"static const arm_matrix_instance_{number} {name}_matrix = "
            f"{{{rows}, {columns}, (signal_t *){name}}};"
        )
        lines = [f"arm_mat_vec_mult_{number}(&{name}_matrix, {source}, {target});"]
        return lines + [f"arm_shift_{number}({target}, {shift}, {target}, {rows});"] * bool(shift)

    def add_product(self, name: str, matrix: Matrix, source: str, base: str, to: str) -> list[str]:
        """to = base + matrix source; nothing for a matrix of zeros."""
        if not matrix.any():
            return []
        total = self.combine("add", base, "t", to, len(matrix))
        return [*self.product(name, matrix, source, "t"), total]

    def table(self, name: str, values: Vector) -> None:
        if self.number.fixed:
            top = self.number.highest
            words = [str(int(v)) for v in np.clip(np.rint(values * (top + 1)), -top, top)]
        else:
            words = [f"{float(v).hex()}f" for v in values.astype(np.float32)]
        self.tables.append(f"static const signal_t {name}[] __ALIGNED(4) = {{{', '.join(words)}}};")

    def relative(self, name: str, given: str, signals: Sequence[Signal]) -> str:
        """Entry i of a caller's vector, measured from the operating point."""
        if self.number.fixed or not any(signal.offset for signal in signals):
            return f"{given}[i]"
        self.table(name, np.array([signal.offset for signal in signals]))
        return f"{given}[i] - {name}[i]"


def write_baseline(design: Design, program: Program, optimize: Optimize) -> Baseline:
    """The node `program`, with signals in the same scales."""
    writer, number, schedule = _Writer(program, optimize), program.number, program.schedule
    gains, node = design.filters[schedule.node], design.problem.nodes[schedule.node]
    n, m, p = len(program.states), len(program.inputs), len(program.sensors)
    sx, su, sy = (np.array([s.scale for s in program.signals(name)]) for name in "xuy")

    def each(count: int, statement: str) -> list[str]:
        return [f"for (int i = 0; i < {count}; i++) {statement}"] * bool(count)

    def links(letter: str, target: str) -> list[str]:
        lines = []
        for j, link in enumerate(gains.links):
            slot = f"node->d[{j}]" if program.hold else "d"
            matrix = getattr(link, letter) * sx / sx[:, None]
            if calls := writer.add_product(f"{letter}{j}", matrix, slot, target, target):
                lines += calls if program.hold else [f"if (polled == {j}) {{", *calls, "}"]
        return lines

    u = writer.relative("u0", "input", program.inputs)
    body = each(m, f"if (GIVEN(input[i])) u[i] = {u};")
    if p:
        measure = np.hstack([node.Du * su, gains.C * sx]) / sy[:, None]
        parts = (measure, "u") if node.Du.any() else (measure[:, m:], "x")
        body += writer.product("C", *parts, "t")
        y = writer.relative("y0", "y", program.sensors)
        if not number.fixed:
            innovation = f"{y} - t[i]"
        else:
            innovation = "__QSUB(y[i], t[i])" if number.bits == 32 else "__SSAT(y[i] - t[i], 16)"
        body += each(p, f"v[i] = GIVEN(y[i]) ? {innovation} : 0;")
    correct = writer.add_product("M", gains.M * sy / sx[:, None], "v", "x", "c")
    body += (correct or [writer.copy("x", "c", n)]) + links("K", "c")

    lines, outputs = _output(writer, program, gains.H, gains.D)
    body += lines

    width = n + m * bool(gains.B.any())
    predict = (np.hstack([gains.A * sx, gains.B * su]) / sx[:, None])[:, :width]
    delta = predict - np.eye(n, width)
    if writer.headroom(predict) and delta.any() and not writer.headroom(delta):
        body += writer.add_product("A", delta, "c", "c", "x")
    else:
        body += writer.product("A", predict, "c", "x")
    body += writer.add_product("L", gains.L * sy / sx[:, None], "v", "x", "x") + links("F", "x")

    slot = "node->d[slot]" if program.hold else "d"
    template = Path(__file__).with_name("baseline.c.j2").read_text()
    source = (
        Environment(undefined=StrictUndefined, trim_blocks=True)
        .from_string(template)
        .render(
            signal=f"{number.name}_t" if number.fixed else "float32_t",
            number=number.name,
            fixed=number.fixed,
            bits=number.bits,
            states=n,
            inputs=m,
            longest=max(n, p, len(outputs)),
            neighbours=len(schedule.neighbours),
            poll_every=schedule.poll_every,
            hold=program.hold,
            difference=writer.combine("sub", "node->frame", "x", slot, n),
            tables=writer.tables,
            body=body,
        )
    )
    functions = tuple(sorted(set(re.findall(r"\b(arm_\w+)\(", source))))
    return Baseline(source, functions, outputs, writer.gain)


def _output(
    writer: _Writer, program: Program, H: Matrix, D: Matrix
) -> tuple[list[str], tuple[Signal, ...]]:
    """z = H c + D v. Outputs that are states are copied, and keep those states' scales."""
    outputs, picked = program.outputs, np.abs(H).argmax(axis=1)
    sx, sy = (np.array([s.scale for s in program.signals(name)]) for name in "xy")
    if np.array_equal(H, np.eye(len(sx))[picked]):
        outputs = tuple(
            Signal(s.name, s.offset, sx[k]) for s, k in zip(outputs, picked, strict=True)
        )
        lines = [f"z[{i}] = c[{k}];" for i, k in enumerate(picked)]
        whole = np.array_equal(H, np.eye(len(sx)))
        lines = [writer.copy("c", "z", len(H))] if whole else lines
    else:
        lines, whole = [], False
    sz = np.array([signal.scale for signal in outputs])[:, None]
    lines = lines or writer.product("H", H * sx / sz, "c", "z")
    if not writer.number.fixed and any(signal.offset for signal in outputs):
        writer.table("z0", np.array([signal.offset for signal in outputs]))
        lines = [] if whole else lines
        lines.append(writer.combine("add", "c" if whole else "z", "z0", "z", len(H)))
    return lines + writer.add_product("D", D * sy / sz, "v", "z", "z"), outputs
