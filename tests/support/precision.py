"""Measures a number format on the compiled C: its cost on real signals, and its worst cases.

The worst cases are aimed with the linear model behind the bounds, but only the C's own flags and
its distance from the float64 simulation are measured.
"""

from contextlib import contextmanager
from tempfile import TemporaryDirectory

import numpy as np

from estimesh.codegen.bounds.gains import peak
from estimesh.codegen.bounds.proof import MOST_POLLS, noise_bounds
from estimesh.codegen.bounds.rounded import rounded_groups
from estimesh.codegen.lowering.ranges import input_range, sensor_range
from estimesh.codegen.program.numbers import to_real
from estimesh.codegen.program.program import Status
from estimesh.design.synthesis import design_network
from estimesh.harness.engines.compiled import CompiledNetwork, compiled_library
from estimesh.harness.engines.float64 import Float64Network
from estimesh.harness.engines.network import raw_signals
from estimesh.harness.signals import Signals, simulate_plant
from support.builds import write_build
from support.designs import make_problem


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


class Runner:
    """One compiled build; every run starts afresh."""

    def __init__(self, build, library):
        self.design, self.network, self._library = build.design, build.network, library

    def run(self, signals, delivered=None):
        """All outputs side by side, from the C and from float64, and whether it saturated."""
        network = self.network
        if delivered is None:
            delivered = np.ones((len(signals.u), len(network.nodes)), bool)
        compiled = CompiledNetwork(network, self._library)
        z, status = compiled.run(*raw_signals(network, signals), delivered)
        z = [
            to_real(network.number, p.outputs, raw) for p, raw in zip(network.nodes, z, strict=True)
        ]
        exact = Float64Network(self.design).run(signals, delivered)
        return np.hstack(z), np.hstack(exact), bool((status & Status.SATURATED).any())


@contextmanager
def runner(design, number):
    with TemporaryDirectory() as folder:
        build = write_build(design, folder, number, optimize="size")
        with compiled_library(build) as library:
            yield Runner(build, library)


def simulated_cost(runner, steps):
    """The RMS error over float64's, less 1, and the RMS distance between the two, on the plant
    with inputs that take it over half its ranges. An unstable plant is started again."""
    problem, rng = runner.design.problem, np.random.default_rng(1)
    squares, done = np.zeros(3), 0
    while done < steps:
        run = simulate_plant(problem, steps - done, rng, drive=0.5, within=1.0)
        z, exact, saturated = runner.run(run.signals)
        assert not saturated
        truth = np.hstack([run.truth(problem, i) for i in range(len(problem.nodes))])
        squares += [np.sum((a - b) ** 2) for a, b in ((z, truth), (exact, truth), (z, exact))]
        done += len(z)
    return np.sqrt(squares[0] / squares[1]) - 1, np.sqrt(squares[2] / done / len(problem.nodes))


def _worst_signs(system, row, steps, sizes):
    """The signs of the inputs that push this output furthest, at the best of the last steps."""
    best = np.zeros(0), -1.0
    for end in range(steps - min(system.period, 24), steps):
        gains = np.zeros((steps, len(sizes)))
        _, _, C, D = system.blocks(end)
        chosen = 1.0 * (np.arange(C.shape[0]) == row)
        adjoint, gains[end] = chosen @ C, chosen @ D
        for step in range(end - 1, -1, -1):
            A, B, _, _ = system.blocks(step)
            adjoint, gains[step] = adjoint @ A, adjoint @ B
        best = max(best, (np.sign(gains), (np.abs(gains) @ sizes).sum()), key=lambda each: each[1])
    return best[0]


class _Aim:
    """One group's y and u as the columns of one array; other nodes rest at the operating point."""

    def __init__(self, runner, group):
        self.problem, self.group = runner.design.problem, group
        problem, inputs = self.problem, input_range(self.problem)
        ranges = [sensor_range(problem, problem.nodes[i]) for i in group.programs]
        self.ranges = np.concatenate([*ranges, inputs])
        self.noise = np.concatenate(
            [*(noise_bounds(problem)[i] for i in group.programs), 0 * inputs]
        )

    def signals(self, columns):
        plant, nodes = self.problem.plant, self.problem.nodes
        ends = np.cumsum([len(nodes[i].sensors) for i in self.group.programs])
        *parts, u = np.hsplit(columns, ends)
        moved = dict(zip(self.group.programs, parts, strict=True))
        x0, u0 = plant.operating_point, plant.input_operating_point
        rest = [np.tile(node.C @ x0 + node.Du @ u0, (len(u), 1)) for node in nodes]
        return Signals(tuple(y + moved.get(i, 0.0) for i, y in enumerate(rest)), u + u0)


def _largest_unsaturated(runner, signals, most):
    """By bisection, for a function from a share to signals."""
    low, high = 0.0, most
    if not runner.run(signals(most))[2]:
        return most
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (low, middle) if runner.run(signals(middle))[2] else (middle, high)
    return low


def saturating_share(runner, steps):
    """The share of the ranges at which the worst signals found make the C saturate, up to 1."""
    shares = []
    for group in rounded_groups(runner.design, runner.network):
        aim, stored = _Aim(runner, group), group.stored
        system = group.rounded.system(list(stored), group.signals, MOST_POLLS)
        counts = [s.scale for (i, _), v in stored.items() for s in group.programs[i].signals(v)]
        room = runner.network.number.highest * np.array(counts) - peak(
            system.driven(aim.noise), 2e7
        )
        row = int(np.argmax(peak(system.driven(aim.ranges), 2e7) / room))
        signs = _worst_signs(system, row, steps, aim.ranges)

        def signals(share, aim=aim, signs=signs):
            return aim.signals(signs * (share * aim.ranges + aim.noise))

        shares.append(_largest_unsaturated(runner, signals, 1.0))
    return min(shares)


def worst_distances(runner, steps, output):
    """Every output's largest distance from float64 on signals aimed at one, by its place among all.

    The signals are as large as they can be without saturating. They pull on the coefficients'
    errors, and each lies half a count from where it is rounded to.
    """
    nodes = runner.network.nodes
    places = [(i, k) for i, program in enumerate(nodes) for k in range(len(program.outputs))]
    groups = rounded_groups(runner.design, runner.network)
    group = next(group for group in groups if places[output][0] in group.programs)
    aim, row = (
        _Aim(runner, group),
        [p for p in places if p[0] in group.programs].index(places[output]),
    )
    errors = group.fixed_errors()
    half = np.concatenate([errors[key] for key in group.signals])
    pull = _worst_signs(group.coefficient_error(MOST_POLLS), row, steps, aim.ranges)
    push = _worst_signs(
        group.rounded.system(group.outputs, group.signals, MOST_POLLS), row, steps, half
    )

    def signals(share):
        counts = np.trunc(pull * (share * (aim.ranges + aim.noise) - half) / (2 * half))
        return aim.signals(half * (2 * counts - 0.99 * push))

    z, exact, _ = runner.run(signals(_largest_unsaturated(runner, signals, 1.0)))
    return np.abs(z - exact).max(axis=0)
