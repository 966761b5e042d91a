"""Measures a number format on the compiled C: its cost on real signals, and its worst cases.

The worst cases are aimed with the linear model behind the bounds, but only the C's own flags and
its distance from the float64 simulation are measured.
"""

from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, cycle, islice
from tempfile import TemporaryDirectory

import numpy as np

from estimesh.codegen.bounds.model import Piece
from estimesh.codegen.bounds.neighbourhoods import Neighbourhood
from estimesh.codegen.bounds.proof import noise_bounds
from estimesh.codegen.bounds.reach import FixedPiece
from estimesh.codegen.lowering.lower import lower
from estimesh.codegen.program.numbers import to_real
from estimesh.codegen.program.program import Status
from estimesh.codegen.program.reference import ReferenceNode
from estimesh.design.synthesis import design_network
from estimesh.harness.engines.compiled import CompiledNetwork, compiled_library
from estimesh.harness.engines.float64 import Float64Network
from estimesh.harness.engines.network import raw_signals
from estimesh.harness.signals import Signals, on_their_beats, simulate_plant
from support.builds import write_build
from support.designs import make_problem, ungated


def slow_design(pole, *, turn=0.0, noise=0.05, spread=0.3):
    """Three coupled states near `pole`, two of which may swing by `turn` radians a step."""
    a = 1 - pole
    A = np.array(
        [[1 - 1.3 * a, 0.7 * a + turn, 0], [-turn, 1 - a, 0.4 * a], [0.2 * a, 0, 1 - 2 * a]]
    )
    A *= pole / np.abs(np.linalg.eigvals(A)).max() if turn else 1
    plant = {"time": "discrete", "A": A, "B": [[0.5 * a], [0.3 * a], [0.9 * a]]}
    plant |= {"E": spread * np.sqrt(a) * np.eye(3), "state_range": 10, "input_range": 5}
    nodes = [
        {"C": [[1, 0, 0]], "noise_std": noise, "listens_to": [1]},
        {"C": [[0, 0, 1]], "noise_std": noise, "listens_to": [0]},
    ]
    return design_network(make_problem(plant, nodes))


def steady(design):
    """Without its start-up gains."""
    return replace(design, filters=tuple(replace(own, recovery=None) for own in design.filters))


class Runner:
    """One compiled build; every run starts afresh."""

    def __init__(self, build, library):
        self.design, self.network, self._library = build.design, build.network, library

    def run(self, signals, delivered=None):
        """All outputs side by side, from the C and from float64, and whether it saturated."""
        if delivered is None:
            delivered = np.ones((len(signals.u), len(self.network.nodes)), bool)
        z, saturated = self._compiled(signals, delivered)
        return z, np.hstack(Float64Network(self.design).run(signals, delivered)), saturated

    def saturates(self, signals):
        return self._compiled(signals, np.ones((len(signals.u), len(self.network.nodes)), bool))[1]

    def _compiled(self, signals, delivered):
        network = self.network
        compiled = CompiledNetwork(network, self._library)
        z, status = compiled.run(*raw_signals(network, signals), delivered)
        z = [
            to_real(network.number, p.outputs, raw) for p, raw in zip(network.nodes, z, strict=True)
        ]
        return np.hstack(z), bool((status & Status.SATURATED).any())


class Interpreted:
    """The same in the reference interpreter, where the f64 Programs stand for float64."""

    def __init__(self, design, number):
        self.design = ungated(design)
        self.network, self._exact = lower(self.design, number), lower(self.design, "f64")

    def run(self, signals):
        z, status = interpret(self.network, signals)
        assert (
            not status & (Status.POLL_MISSED | Status.SAMPLE_REJECTED) or status & Status.SATURATED
        )
        return z, interpret(self._exact, signals)[0], bool(status & Status.SATURATED)

    def saturates(self, signals):
        return bool(interpret(self.network, signals)[1] & Status.SATURATED)


def interpret(network, signals):
    """All outputs side by side, and all flags, up to the first saturation."""
    number, nodes, status, z = network.number, [*map(ReferenceNode, network.nodes)], 0, []
    given = [*zip(*raw_signals(network, signals), strict=True)]
    for step in range(len(signals.u)):
        frames = [node.send() if node.polled() else None for node in nodes]
        z.append([])
        for node, (y, u) in zip(nodes, given, strict=True):
            if node.polls() >= 0:
                node.receive(frames[node.polls()])
            outputs, flags = node.step(y[step], u[step])
            z[-1] += to_real(number, node.program.outputs, outputs).tolist()
            status |= flags
        if status & Status.SATURATED:
            break
    return np.array(z), status


@contextmanager
def runner(design, number):
    with TemporaryDirectory() as folder:
        build = write_build(ungated(design), folder, number, optimize="size")
        with compiled_library(build) as library:
            yield Runner(build, library)


def simulated_cost(runner, steps):
    """The RMS error over float64's, less 1, and the RMS distance between the two, on the plant
    with inputs that take it over half its ranges. An unstable plant is started again, and the
    steps before the nodes have settled are left out, up to half a run."""
    settling = max(
        own.recovery.settle_steps if own.recovery else 0 for own in runner.design.filters
    )
    problem, rng = runner.design.problem, np.random.default_rng(1)
    squares, done = np.zeros(3), 0
    while done < steps:
        run = simulate_plant(problem, steps - done + settling, rng, drive=0.5, within=1.0)
        z, exact, saturated = runner.run(run.signals)
        assert not saturated
        truth = np.hstack([run.truth(problem, i) for i in range(len(problem.nodes))])
        first, pairs = min(settling, len(z) // 2), ((z, truth), (exact, truth), (z, exact))
        squares += [np.sum((a - b)[first:] ** 2) for a, b in pairs]
        done += len(z) - first
    return np.sqrt(squares[0] / squares[1]) - 1, np.sqrt(squares[2] / done / len(problem.nodes))


def _worst_signs(course, row, steps, sizes):
    """The signs of the inputs that push this output furthest: at the best of the last steps of the
    run, or of the first steps of the start-up."""
    runs = chain(course.start, cycle(course.steady.runs))
    followed = [*islice((step for step, count in runs for _ in range(count)), steps)]
    early = range(min(sum(count for _, count in course.start), 24, steps))
    best = np.zeros(0), -1.0
    for end in (*early, *range(steps - min(course.steady.period, 24), steps)):
        gains, last = np.zeros((steps, followed[0].B.shape[1])), followed[end]
        chosen = 1.0 * (np.arange(last.C.shape[0]) == row)
        adjoint, gains[end] = chosen @ last.C, chosen @ last.D
        for k in range(end - 1, -1, -1):
            adjoint, gains[k] = adjoint @ followed[k].A, adjoint @ followed[k].B
        gains = gains[:, : len(sizes)]
        best = max(best, (np.sign(gains), (np.abs(gains) @ sizes).sum()), key=lambda each: each[1])
    return best[0]


class _Aim:
    """The whole network's y and u as the columns of one array."""

    def __init__(self, runner):
        self.problem = problem = runner.design.problem
        whole = Neighbourhood(tuple(range(len(problem.nodes))))
        self.fixed = FixedPiece(
            Piece.cut(runner.design, runner.network, whole), noise_bounds(problem)
        )
        signals = slice(self.fixed.model.inputs["u"].stop)
        self.ranges, self.noise = self.fixed.ranges[signals], self.fixed.noise[signals]
        self.half = self.fixed.rounding[signals]

    def course(self, system):
        return self.fixed.model.course(system, 0.0)

    def signals(self, columns):
        plant, nodes = self.problem.plant, self.problem.nodes
        *parts, u = np.hsplit(columns, np.cumsum([len(node.sensors) for node in nodes]))
        x0, u0 = plant.operating_point, plant.input_operating_point
        rest = [node.C @ x0 + node.Du @ u0 + node.offset for node in nodes]
        return Signals(on_their_beats(self.problem, [*map(np.add, rest, parts)]), u + u0)


def _largest_unsaturated(runner, signals, most):
    """By bisection, for a function from a share to signals."""
    low, high = 0.0, most
    if not runner.saturates(signals(most)):
        return most
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (low, middle) if runner.saturates(signals(middle)) else (middle, high)
    return low


def saturating_share(runner, steps):
    """The share of the ranges at which the worst signals found make a node saturate, up to 1."""
    aim = _Aim(runner)
    found = aim.fixed.reach()[0]
    row = int(np.argmax(found.stored[:, 0] / (found.limits - found.stored[:, 1])))
    signs = _worst_signs(aim.course(aim.fixed.system), row, steps, aim.ranges)

    def signals(share):
        return aim.signals(signs * (share * aim.ranges + aim.noise))

    return _largest_unsaturated(runner, signals, 1.0)


def worst_distances(runner, steps, output):
    """Every output's largest distance from float64 on signals aimed at one, by its place among all.

    The signals are as large as they can be without saturating. They pull on the coefficients'
    errors, and each lies half a count from where it is rounded to.
    """
    aim = _Aim(runner)
    stored, half = sum(len(each.limits) for each in aim.fixed.stored), aim.half
    pull = _worst_signs(aim.course(aim.fixed.gap), output, steps, aim.ranges)
    push = _worst_signs(aim.course(aim.fixed.system), stored + output, steps, half)
    count = np.exp2(np.round(np.log2(2 * half)))

    def signals(share):
        counts = np.trunc(pull * (share * (aim.ranges + aim.noise) - half) / count)
        return aim.signals(count * (counts - 0.495 * push))

    z, exact, _ = runner.run(signals(_largest_unsaturated(runner, signals, 1.0)))
    return np.abs(z - exact).max(axis=0)
