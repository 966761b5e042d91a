"""A network's step exactly as NodeFilter states it, and figures got from that by brute force."""

import math
from itertools import product

import numpy as np

from estimesh.design.model.sampling import sample_plant


class Stepper:
    """Steps many runs at once: one per column.

    The state is the plant's with its drifting inputs, every x, every held slot, and with latency
    every difference that waits. With `start_up`, steps count from a cold start.
    """

    def __init__(
        self, problem, filters, dead_sensor=None, dead_link=None, dead_node=None, start_up=False
    ):
        self.problem, self.filters, self.plant = problem, filters, sample_plant(problem)
        self.dead_sensor, self.dead_link, self.start_up = dead_sensor, dead_link, start_up
        self.dead_node = dead_node and dead_node[0]
        sizes = [len(problem.extended_states)] + [len(f.A) for f in filters]
        for f in filters:
            for link in f.links:
                sizes += [len(link.T) * f.hold, len(link.T) * (problem.latency > 1)]
        self.cuts, self.size = np.cumsum(sizes)[:-1], sum(sizes)
        noises = [self.plant.E.shape[1], len(problem.drifting), *(len(f.C) for f in filters)]
        noises += [len(f.T) * (f.value_scale is not None) for f in filters]
        self.noise_cuts, self.noises = np.cumsum(noises)[:-1], sum(noises)
        self.cycle = math.lcm(problem.cycle, *(k for n in problem.nodes for k in n.sample_every))

    def step(self, k, state, noise, arrives):
        """The next state and the output errors. `arrives` has a row per node."""
        problem, plant, count = self.problem, self.plant, len(self.filters)
        truth, *rest = np.split(state, self.cuts)
        truth, walks = np.split(truth, [len(plant.A)])
        estimates, stored, drifting = rest[:count], iter(rest[count:]), list(problem.drifting)
        xi, stride, *unit = np.split(noise, self.noise_cuts)
        u = np.zeros((len(problem.plant.inputs), state.shape[1]))
        u[drifting] = walks
        if drifting:
            root = math.sqrt(problem.sample_time)
            walks = walks + problem.plant.input_drift[drifting, None] * stride * root
        sent = [
            f.T @ x + (f.value_scale[:, None] * error / 12**0.5 if len(error) else 0)
            for f, x, error in zip(self.filters, estimates, unit[count:], strict=True)
        ]
        ahead, slots, errors = [plant.A @ truth + plant.B @ u + plant.E @ xi, walks], [], []
        for i, (node, f, x) in enumerate(zip(problem.nodes, self.filters, estimates, strict=True)):
            y = node.C @ truth + node.Du @ u + plant.Dw[i] @ xi
            known = u[list(node.inputs)]
            v = y + problem.noise_std(node)[:, None] * unit[i] - f.C @ x - f.Du @ known
            c = x
            for m, (name, every) in enumerate(zip(node.sensors, node.sample_every, strict=True)):
                v[m] *= k % every == 0 and (node.name, name) != self.dead_sensor
                if (gain := self._start_up_gain(f, m, k // every)) is not None:
                    c, v[m] = c + gain @ v[[m]], 0
            c, onward = c + f.M @ v, f.L @ v
            for place, (j, link) in enumerate(zip(node.listens_to, f.links, strict=True)):
                held, waiting = next(stored), next(stored)
                fresh = sent[j][list(link.picks)] - link.T @ x
                d, polled = held if f.hold else 0 * fresh, k - problem.latency + 1
                if self._polls(node, k) == place:
                    waiting = fresh
                if self._polls(node, polled) == place:
                    sender = problem.nodes[j].name
                    alive = (node.name, sender) != self.dead_link and sender != self.dead_node
                    d, waiting = waiting * arrives[i] * alive, 0 * waiting
                frames = polled // problem.poll_every // len(f.links)
                gain = self._start_up_gain(f, len(f.C) + place, frames)
                c = c + (link.K if gain is None else gain) @ d
                onward = onward + link.F @ d * (gain is None)
                slots += [d[: len(held)], waiting[: len(d) * (problem.latency > 1)]]
            error = f.H @ c + f.D @ v + f.Hu @ known - node.H @ truth - node.Hu @ u
            errors.append(error * (node.name != self.dead_node))
            ahead.append((f.A @ c + f.B @ known + onward) * (node.name != self.dead_node))
        return np.vstack(ahead + slots), np.vstack(errors)

    def _polls(self, node, k):
        poll, rest = divmod(k, self.problem.poll_every)
        return None if rest else -poll % len(node.listens_to)

    def _start_up_gain(self, f, source, count):
        phases = (f.recovery.sensors + f.recovery.links)[source].startup if self.start_up else ()
        return next((phase.gain for phase in phases if phase.start <= count < phase.stop), None)

    def cold_start(self, first, steps):
        """Each output's RMS on each step, for a first error that is the sum of these columns,
        each times a random number of unit size."""
        P = np.eye(self.size + self.noises)
        P[: self.size, : self.size] = 0
        P[: len(first), : len(first)], found = first @ first.T, []
        for k in range(steps):
            AB, CD = self.matrices(k, np.ones(len(self.filters)))
            found.append(np.sqrt(np.abs(np.sum(CD @ P * CD, axis=1))))
            P[: self.size, : self.size] = AB @ P @ AB.T
        return np.array(found)

    def matrices(self, k, arrives):
        """[A B] and [C D] of step k."""
        unit = np.eye(self.size + self.noises)
        return self.step(k, unit[: self.size], unit[self.size :], arrives)

    def monte_carlo(self, runs, settle, steps):
        """The RMS of every output, and of every part of the state, at the problem's loss."""
        rng, state, outputs, states = np.random.default_rng(0), np.zeros((self.size, runs)), 0, []
        for k in range(settle + steps):
            arrives = rng.random((len(self.filters), runs)) >= self.problem.loss
            state, errors = self.step(k, state, rng.normal(size=(self.noises, runs)), arrives)
            if k >= settle:
                outputs += np.mean(errors**2, axis=1) / steps
                states.append(state)
        return np.sqrt(outputs), np.split(np.hstack(states), self.cuts)

    def _outcomes(self, k, loss):
        for arrives in product((0, 1) if loss else (1,), repeat=len(self.filters)):
            chance = np.prod(np.where(arrives, 1 - loss, loss))
            yield chance, *self.matrices(k, arrives)

    def second_moment_map(self, loss):
        """vec P after one cycle = map @ vec P + offset, summed over all patterns of lost frames."""
        n, whole, offset = self.size, np.eye(self.size**2), np.zeros(self.size**2)
        for k in range(self.cycle):
            outcomes = list(self._outcomes(k, loss))
            step = sum(chance * np.kron(AB[:, :n], AB[:, :n]) for chance, AB, _ in outcomes)
            noise = sum(chance * AB[:, n:] @ AB[:, n:].T for chance, AB, _ in outcomes)
            whole, offset = step @ whole, step @ offset + noise.ravel()
        return whole, offset

    def output_rms(self):
        """Exact, for errors that settle within some thousand steps."""
        n, joint, total = self.size, np.diag(np.repeat([0.0, 1], [self.size, self.noises])), 0
        steps = [list(self._outcomes(k, self.problem.loss)) for k in range(self.cycle)]
        for _ in range(20_000 // self.cycle):
            before, total = total, 0
            for outcomes in steps:
                total += sum(chance * np.diag(CD @ joint @ CD.T) for chance, _, CD in outcomes)
                joint[:n, :n] = sum(chance * AB @ joint @ AB.T for chance, AB, _ in outcomes)
            if np.allclose(total, before, 1e-10, 0):
                return np.sqrt(total / self.cycle)
        raise AssertionError("the errors do not settle")

    def lifted(self):
        """A, B, C and D of one whole cycle with no frame lost."""
        n, w, cycle = self.size, self.noises, self.cycle
        unit = np.eye(n + cycle * w)
        state, errors = unit[:n], []
        for k in range(cycle):
            noise = unit[n + k * w : n + (k + 1) * w]
            state, error = self.step(k, state, noise, np.ones(len(self.filters)))
            errors.append(error)
        errors = np.vstack(errors)
        return state[:, :n], state[:, n:], errors[:, :n], errors[:, n:]
