"""A network's step exactly as NodeFilter states it, and figures got from that by brute force."""

from itertools import product

import numpy as np

from estimesh.design.model.sampling import sample_plant


class Stepper:
    """Steps many runs at once: one per column. The state is the plant's, every x and every slot."""

    def __init__(self, problem, filters, dead_sensor=None, dead_link=None):
        self.problem, self.filters, self.plant = problem, filters, sample_plant(problem)
        self.dead_sensor, self.dead_link = dead_sensor, dead_link
        sizes = [len(self.plant.A)] + [len(f.A) for f in filters]
        sizes += [len(f.A) * f.hold for f in filters for _ in f.links]
        self.cuts, self.size = np.cumsum(sizes)[:-1], sum(sizes)
        self.noise_cuts = np.cumsum([self.plant.E.shape[1]] + [len(f.C) for f in filters])
        self.noises = self.noise_cuts[-1]

    def step(self, k, state, noise, arrives):
        """The next state and the output errors. `arrives` has a row per node."""
        problem, count = self.problem, len(self.filters)
        truth, *rest = np.split(state, self.cuts)
        estimates, stored = rest[:count], iter(rest[count:])
        xi, *unit = np.split(noise, self.noise_cuts[:-1])
        ahead, slots, errors = [self.plant.A @ truth + self.plant.E @ xi], [], []
        for i, (node, f, x) in enumerate(zip(problem.nodes, self.filters, estimates, strict=True)):
            y = node.C @ truth + self.plant.Dw[i] @ xi + problem.noise_std(node)[:, None] * unit[i]
            v = y - f.C @ x
            v[[(node.name, name) == self.dead_sensor for name in node.sensors]] = 0
            c, onward = x + f.M @ v, f.L @ v
            for place, (j, link) in enumerate(zip(node.listens_to, f.links, strict=True)):
                d = next(stored)
                d = d if f.hold else 0 * x
                if k % problem.poll_every == 0 and place == -(k // problem.poll_every) % len(
                    f.links
                ):
                    alive = (node.name, problem.nodes[j].name) != self.dead_link
                    d = (estimates[j] - x) * arrives[i] * alive
                c, onward = c + link.K @ d, onward + link.F @ d
                slots.append(d if f.hold else d[:0])
            errors.append(f.H @ c + f.D @ v - node.H @ truth)
            ahead.append(f.A @ c + onward)
        return np.vstack(ahead + slots), np.vstack(errors)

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
        for arrives in product((0, 1), repeat=len(self.filters)):
            chance = np.prod(np.where(arrives, 1 - loss, loss))
            yield chance, *self.matrices(k, arrives)

    def second_moment_map(self, loss):
        """vec P after one cycle = map @ vec P + offset, summed over all patterns of lost frames."""
        n, whole, offset = self.size, np.eye(self.size**2), np.zeros(self.size**2)
        for k in range(self.problem.cycle):
            outcomes = list(self._outcomes(k, loss))
            step = sum(chance * np.kron(AB[:, :n], AB[:, :n]) for chance, AB, _ in outcomes)
            noise = sum(chance * AB[:, n:] @ AB[:, n:].T for chance, AB, _ in outcomes)
            whole, offset = step @ whole, step @ offset + noise.ravel()
        return whole, offset

    def output_rms(self):
        """Exact, for a stable plant."""
        n, (whole, offset) = self.size, self.second_moment_map(self.problem.loss)
        joint, total = np.eye(n + self.noises), 0
        joint[:n, :n] = np.linalg.solve(np.eye(n * n) - whole, offset).reshape(n, n)
        for k in range(self.problem.cycle):
            outcomes = list(self._outcomes(k, self.problem.loss))
            total += sum(chance * np.diag(CD @ joint @ CD.T) for chance, _, CD in outcomes)
            joint[:n, :n] = sum(chance * AB @ joint @ AB.T for chance, AB, _ in outcomes)
        return np.sqrt(total / self.problem.cycle)

    def lifted(self):
        """A, B, C and D of one whole cycle with no frame lost."""
        n, w, cycle = self.size, self.noises, self.problem.cycle
        unit = np.eye(n + cycle * w)
        state, errors = unit[:n], []
        for k in range(cycle):
            noise = unit[n + k * w : n + (k + 1) * w]
            state, error = self.step(k, state, noise, np.ones(len(self.filters)))
            errors.append(error)
        errors = np.vstack(errors)
        return state[:, :n], state[:, n:], errors[:, :n], errors[:, n:]
