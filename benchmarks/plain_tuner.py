"""The textbook tuner that `auto` is compared with: L-BFGS on the predictor gains, with no margin.

It shares only the scaled plant with estimesh's tuner, and steps through the cycle with full
matrices. Its output is the prediction.
"""

import numpy as np
from scipy.linalg import block_diag, solve_discrete_lyapunov
from scipy.optimize import minimize

from estimesh.design.model.conditioning import scale_plant
from estimesh.design.model.problem import polled_slot


class PlainTuner:
    """The mean squared error of e⁺ = A e + L v + F d, and its gradient in every L and F."""

    def __init__(self, problem):
        self.problem, self.plant = problem, scale_plant(problem)
        self.n, self.count = len(self.plant.A), len(problem.nodes)
        self.shapes = [(self.n, len(C)) for C in self.plant.C]
        self.shapes += [(self.n, self.n) for node in problem.nodes for _ in node.listens_to]
        self.first_link = self.count + np.cumsum([0] + [len(n.listens_to) for n in problem.nodes])
        self.Z = block_diag(*(H.T @ H for H in self.plant.H)) / self.count

    def start_from(self, filters, radio=True):
        """The gains of observers as one vector, in predictor form."""
        scale, stds = self.plant.scale, self.plant.sensor_scale
        gains = [(f.A @ f.M + f.L) * std for f, std in zip(filters, stds, strict=True)]
        gains += [radio * (f.A @ link.K + link.F) * scale for f in filters for link in f.links]
        return np.concatenate([(gain / scale[:, None]).ravel() for gain in gains])

    def tune(self, start, iterations):
        """The RMS that it ends at; None if the start is not stable."""
        unit = self.cost(start)[0]
        if not np.isfinite(unit):
            return None

        def scaled(flat):
            value, gradient = self.cost(flat)
            return (np.log(value / unit), gradient / value) if np.isfinite(value) else (9, gradient)

        best, value = start, 0.0
        while iterations > 0:  # L-BFGS gives up at a failed line search, so start it again.
            options = {
                "maxiter": iterations,
                "maxcor": 30,
                "ftol": 1e-10,
                "gtol": 1e-8,
                "maxls": 50,
            }
            result = minimize(scaled, best, jac=True, method="L-BFGS-B", options=options)
            if not result.fun < value - 1e-5:
                break
            best, value, iterations = result.x, result.fun, iterations - result.nit
        return float(np.sqrt(unit * np.exp(value)))

    def cost(self, flat):
        cuts = np.cumsum([rows * columns for rows, columns in self.shapes])[:-1]
        gains = [g.reshape(s) for g, s in zip(np.split(flat, cuts), self.shapes, strict=True)]
        slopes = [np.zeros(shape) for shape in self.shapes]
        plant, block = self.plant, [slice(i * self.n, (i + 1) * self.n) for i in range(self.count)]
        L, C = block_diag(*gains[: self.count]), block_diag(*plant.C)
        E = np.vstack([plant.E] * self.count)
        W, idle = E @ E.T + L @ L.T, np.kron(np.eye(self.count), plant.A) - L @ C
        steps = []
        for k in range(self.problem.cycle):
            A, polls = idle.copy(), []
            for i, node in enumerate(self.problem.nodes):
                slot = polled_slot(k, self.problem.poll_every, len(node.listens_to))
                if slot is not None:
                    link, me, other = (
                        self.first_link[i] + slot,
                        block[i],
                        block[node.listens_to[slot]],
                    )
                    A[me, other] += gains[link]
                    A[me, me] -= gains[link]
                    polls.append((link, me, other))
            steps.append((A, polls))
        whole, built, spent = np.eye(len(W)), np.zeros_like(W), np.zeros_like(W)
        for A, _ in steps:
            spent += whole.T @ self.Z @ whole
            whole, built = A @ whole, A @ built @ A.T + W
        if not np.isfinite(whole).all() or np.abs(np.linalg.eigvals(whole)).max() >= 1 - 1e-9:
            return np.inf, np.zeros_like(flat)
        P = [solve_discrete_lyapunov(whole, built, method="bilinear")]
        for A, _ in steps[:-1]:
            P.append(A @ P[-1] @ A.T + W)
        X, in_L = solve_discrete_lyapunov(whole.T, spent, method="bilinear"), np.zeros_like(L)
        for (A, polls), covariance in zip(steps[::-1], P[::-1], strict=True):
            in_A = 2 * X @ A @ covariance
            in_L += 2 * X @ L - in_A @ C.T
            for link, me, other in polls:
                slopes[link] += in_A[me, other] - in_A[me, me]
            X = A.T @ X @ A + self.Z
        ends = np.cumsum([0] + [len(C) for C in plant.C])
        for i in range(self.count):
            slopes[i] = in_L[block[i], ends[i] : ends[i + 1]]
        value = np.mean([np.vdot(self.Z, covariance) for covariance in P])
        return value if value > 0 else np.inf, np.concatenate([s.ravel() for s in slopes]) / len(P)


def plain_rms(design, iterations=3000):
    """The better of two runs: from the design's gains, and from them with the radio off."""
    tuner = PlainTuner(design.problem)
    ends = [tuner.tune(tuner.start_from(design.filters, radio), iterations) for radio in (1, 0)]
    return min(rms for rms in ends if rms is not None)
