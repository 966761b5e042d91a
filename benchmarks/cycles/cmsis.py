"""A step of CMSIS-DSP calls, with the savings that are open to someone who writes them by hand."""

import numpy as np

from estimesh.codegen.program.program import Program
from estimesh.design.model.network import Design
from estimesh.design.numerics.arrays import Matrix

from .rival import Counts, Step, each


class _Calls(Step):
    def combine(self, operation: str, left: str, right: str, target: str, size: int) -> str:
        """target = left ± right."""
        number = self.program.number
        if size > 1:
            return f"arm_{operation}_{number.name}({left}, {right}, {target}, {size});"
        if number.name == "q31":
            return f"*{target} = __Q{operation.upper()}(*{left}, *{right});"
        value = f"*{left} {'+' if operation == 'add' else '-'} *{right}"
        return f"*{target} = {f'__SSAT({value}, 16)' if number.fixed else value};"

    def copy(self, source: str, target: str, size: int) -> str:
        return f"arm_copy_{self.program.number.name}({source}, {target}, {size});"

    def headroom(self, matrix: Matrix) -> int:
        """The left shift that a product needs, since fixed-point coefficients end at one."""
        fixed = self.program.number.fixed
        return max(0, int(np.ceil(np.log2(np.abs(matrix).max())))) if fixed else 0

    def product(self, name: str, matrix: Matrix, source: str, target: str) -> list[str]:
        """target = matrix source."""
        (rows, columns), number, shift = matrix.shape, self.program.number, self.headroom(matrix)
        if number.fixed:
            top = number.highest
            matrix = np.clip(np.rint(matrix / 2**shift * (top + 1)), -top, top)
        self.table(name, matrix)
        if rows == 1:
            call = f"arm_dot_prod_{number.name}({name}, {source}, {columns}"
            if not number.fixed:
                return [f"{call}, {target});"]
            # The sum has 48 fractional bits in q31 and 30 in q15.
            clipped = f"__SSAT((q31_t)(sum >> {15 - shift}), 16)"
            if number.name == "q31":
                clipped = f"clip_q63_to_q31(sum >> {17 - shift})"
            return [f"{call}, &sum);", f"*{target} = {clipped};"]
        if columns == 1:
            factor = f"*{source}, {shift}" if number.fixed else f"*{source}"
            return [f"arm_scale_{number.name}({name}, {factor}, {target}, {rows});"]
        self.tables.append(
            f"static const arm_matrix_instance_{number.name} {name}_matrix = "
            f"{{{rows}, {columns}, (signal_t *){name}}};"
        )
        lines = [f"arm_mat_vec_mult_{number.name}(&{name}_matrix, {source}, {target});"]
        return lines + [f"arm_shift_{number.name}({target}, {shift}, {target}, {rows});"] * bool(
            shift
        )

    def add_product(self, name: str, matrix: Matrix, source: str, base: str, to: str) -> list[str]:
        """to = base + matrix source; nothing for a matrix of zeros."""
        if not matrix.any():
            return []
        total = self.combine("add", base, "t", to, len(matrix))
        return [*self.product(name, matrix, source, "t"), total]

    def links(self, letter: str, gains: list[Matrix], target: str) -> list[str]:
        calls = (
            self.add_product(f"{letter}{j}", K, "d", target, target) for j, K in enumerate(gains)
        )
        return [f"if (polled == {j}) {{ {' '.join(lines)} }}" for j, lines in enumerate(calls)]


def cmsis_step(design: Design, program: Program) -> Step:
    """The node `program` of the design, with its signals in the same scales."""
    step, g, number = _Calls(program), Counts(design, program), program.number
    step.headers += [f"dsp/{part}_functions.h" for part in ("basic_math", "matrix", "support")]
    n, m, p, q = map(len, (program.states, program.inputs, program.sensors, program.outputs))
    longest, body = max(n, p, q), step.body
    body += [f"signal_t *const c = node->cux, v[{longest}], t[{longest}], d[{n}];", "q63_t sum;"]
    body += [f"if (polled >= 0) {step.combine('sub', 'node->heard', 'x', 'd', n)}", *step.inputs()]
    if p:
        parts = (np.hstack([g.Du, g.C]), "u") if g.Du.any() else (g.C, "x")
        body += step.product("C", *parts, "t")
        innovation = f"{step.relative('y0', 'y[i]', program.sensors)} - t[i]"
        if number.fixed:
            innovation = "__QSUB(y[i], t[i])" if number.bits == 32 else "__SSAT(y[i] - t[i], 16)"
        body += each(p, [f"v[i] = {innovation};", *step.checks(g)])
    body += step.add_product("M", g.M, "v", "x", "c") or [step.copy("x", "c", n)]
    body += step.links("K", g.K, "c")

    picked = np.abs(g.H).argmax(axis=1)
    if np.array_equal(g.H, np.eye(n)[picked]):
        body += [f"z[{i}] = c[{k}];" for i, k in enumerate(picked)]
    else:
        body += step.product("H", g.H, "c", "z")
    if step.relative("z0", "", program.outputs):
        body.append(step.combine("add", "z", "z0", "z", q))
    body += step.add_product("D", g.D, "v", "z", "z") + step.add_product("Hu", g.Hu, "u", "z", "z")

    width = n + m * bool(g.B.any())
    predict = np.hstack([g.A, g.B])[:, :width]
    delta = predict - np.eye(n, width)
    if step.headroom(predict) and delta.any() and not step.headroom(delta):
        body += step.add_product("A", delta, "c", "c", "x")
    else:
        body += step.product("A", predict, "c", "x")
    body += step.add_product("L", g.L, "v", "x", "x") + step.links("F", g.F, "x")
    return step
