"""Models of any order for scaled recordings, whatever samples they miss."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...numerics.arrays import Mask, Matrix, Vector, square_root
from ..kalman import Filter, System
from ..recording import Recording
from .modal import stabilised
from .subspace import Subspace

START_VARIANCE = 100.0
"""Of a recording's first state, over the state's own variance."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """A stable model, whose state has about unit variance."""

    system: System
    origin: Vector
    """The signals at rest, with the inputs at zero."""
    growth: float
    """The largest pole before it was made stable."""

    def centred(self, recording: Recording) -> Recording:
        """As its system takes it."""
        return recording.less(self.origin, np.zeros(recording.u.shape[1]))


class Candidates:
    """The `fast` signals give the dynamics. The others are regressed on the state."""

    def __init__(self, data: Sequence[Recording], fast: Mask, lags: int, feedthrough: bool) -> None:
        self._data, self._fast, self._feedthrough = data, fast, feedthrough
        self._subspace = Subspace(rows_of(data, fast), data[0].u.shape[1], lags, feedthrough)
        self.highest, self.evident = self._subspace.highest, self._subspace.evident

    def of_order(self, n: int) -> Candidate:
        """The model with n states."""
        AC, BD, constant, W = self._subspace.model(n)
        growth = float(np.abs(np.linalg.eigvals(AC[:n])).max())
        # A mode that outlasts the log many times over cannot be told from one that never ends.
        A = stabilised(AC[:n], 1 - 0.1 / max(map(len, self._data)))
        rest = np.linalg.solve(np.eye(n) - A, constant[:n])
        origin = AC[n:] @ rest + constant[n:]
        start = START_VARIANCE * np.eye(n) + np.outer(rest, rest) * 9
        found = Candidate(System(np.vstack([A, AC[n:]]), BD, W, start), origin, growth)
        return found if self._fast.all() else self._with_slow(found)

    def _with_slow(self, found: Candidate) -> Candidate:
        """Each slow signal follows the predicted state, the inputs and the innovation."""
        system, fast, parts = found.system, self._fast, []
        n, m = system.order, system.BD.shape[1]
        for recording in self._data:
            own = Filter(system, found.centred(replace(recording, y=recording.y[:, fast])))
            x, v = np.hsplit(
                np.vstack([np.hstack(p[1:])[..., 0] for p in own.sweep(own.data)]), [n]
            )
            v[np.isnan(own.recording.y)] = 0
            u = recording.held_inputs * self._feedthrough
            parts.append(np.hstack([np.ones((len(x), 1)), x, u, v, recording.y[:, ~fast]])[2 * n :])
        known, slow = np.hsplit(np.vstack(parts), [1 + n + m + int(fast.sum())])
        weights, variances = np.zeros((slow.shape[1], known.shape[1])), np.ones(slow.shape[1])
        for i, values in enumerate(slow.T):
            came = ~np.isnan(values)
            if (spare := came.sum() - known.shape[1]) > 0:
                weights[i] = np.linalg.lstsq(known[came], values[came], rcond=1e-9)[0]
                variances[i] = np.sum((values[came] - known[came] @ weights[i]) ** 2) / spare
        origin, C, D, shared = np.hsplit(weights, [1, 1 + n, 1 + n + m])
        noise = np.vstack([np.eye(len(system.W)), np.hstack([np.zeros_like(C), shared])])
        W = noise @ system.W @ noise.T
        W[len(system.W) :, len(system.W) :] += np.diag(variances + 1e-10)
        signals = np.argsort(np.argsort(~fast, kind="stable"))
        rows = np.append(np.arange(n), n + signals)
        AC, BD = np.vstack([system.AC, C])[rows], np.vstack([system.BD, D])[rows]
        whole = System(AC, BD, W[np.ix_(rows, rows)], system.start)
        return Candidate(whole, np.append(found.origin, origin)[signals], found.growth)


def rows_of(data: Sequence[Recording], fast: Mask) -> list[Matrix]:
    """As the subspace method takes them. An input that is logged only as it changes is held."""
    return [
        np.hstack([np.where(r.input_doubt > 0, r.u, r.held_inputs), r.y[:, fast]]) for r in data
    ]


def interpolated(recording: Recording, fast: Mask) -> Recording:
    """With straight lines across the gaps of the fast signals, and the inputs held."""
    y, steps = recording.y.copy(), np.arange(len(recording))
    for i in np.flatnonzero(fast):
        came = ~np.isnan(y[:, i])
        y[:, i] = np.interp(steps, steps[came], y[came, i]) if came.any() else 0.0
    return Recording(y, recording.held_inputs)


def redrawn(
    model: Candidate, recording: Recording, fast: Mask, rng: np.random.Generator
) -> Recording:
    """With the gaps of the fast signals drawn from the model, given all the samples that came.

    Their means alone would make the signals look smoother than they are.
    """
    system, n = model.system, model.system.order
    noise = rng.standard_normal((len(recording), len(system.W))) @ square_root(system.W).T
    made_up = _response(system, np.zeros(n), noise)
    own = Filter(system, model.centred(replace(recording, y=recording.y - made_up)))
    rho = own.multipliers(own.innovations())
    u = recording.held_inputs + np.isnan(recording.u) * recording.input_doubt * (rho @ system.BD)
    start = system.start @ system.AC.T @ rho[0]
    y = model.origin + made_up + _response(system, start, rho @ system.W + u @ system.BD.T)
    return Recording(np.where(np.isnan(recording.y) & fast, y, recording.y), u)


def _response(system: System, x: Vector, added: Matrix) -> Matrix:
    """The signals, if `added` adds to (x⁺, y)."""
    both = added.copy()
    for row in both:
        row += system.AC @ x
        x = row[: len(x)]
    return both[:, len(x) :]
