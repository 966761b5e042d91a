"""The central Kalman filter and smoother over a recording in which any value may be missed.

    v = y − C x − D u         S = C P C' + R
    x⁺ = A x + B u + K v      K = (A P C' + cov(plant's noise, sensors' noise)) S⁻¹

The gains depend only on which values came, so they are worked out until they repeat. The smoother
is the disturbance smoother: the likeliest noise of a step is W ρ, for the ρ of `multipliers`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np
from scipy.linalg.lapack import dposv

from ..numerics.arrays import Indices, Matrix, Stack, Vector, diagonal, symmetric
from .recording import Recording

CHUNK_ENTRIES = 200_000
_Kept = TypeVar("_Kept")
Drive: TypeAlias = Callable[[slice], Stack]
"""For some steps, what adds to (x⁺, y), in any number of columns."""


@dataclass(frozen=True, eq=False)
class System:
    """(x⁺, y) = AC x + BD u + noise of covariance W. The first x has the covariance `start`."""

    AC: Matrix
    BD: Matrix
    W: Matrix
    start: Matrix

    @property
    def order(self) -> int:
        """The number of states."""
        return int(self.AC.shape[1])


class Filter:
    """The gains for one recording. If rounding leaves no valid covariance, they are NaN."""

    def __init__(self, system: System, recording: Recording) -> None:
        self.system, self.recording = system, recording
        n, p = system.order, recording.y.shape[1]
        patterns, labels = _patterns(recording)
        seen, doubt = 1.0 - patterns[:, :p], recording.input_doubt
        noises = [system.W + system.BD * (doubt * row) @ system.BD.T for row in patterns[:, p:]]
        both, filler = seen[:, :, None] * seen[:, None], np.eye(p) * (1 - seen[:, None])
        AC, rows = system.AC, seen[:, :, None]

        def step(P: Matrix, label: int) -> tuple[Matrix, tuple[Matrix, Matrix, int]]:
            joint = AC @ P @ AC.T + noises[label]
            S, cross = joint[n:, n:].copy(), joint[n:, :n] * rows[label]
            _, gain, failed = dposv(S * both[label] + filler[label], cross)
            P = joint[:n, :n] - cross.T @ gain
            return (P + P.T) / 2, (gain.T * np.nan if failed else gain.T, S, label)

        kept, self.index = _recur(step, system.start, labels)
        self.K, self.S, label = map(np.array, zip(*kept, strict=True))
        values, vectors = _decompose(self.S * both[label] + filler[label])
        self.whitening: Stack = vectors * seen[label][:, None]
        """Its square is S⁻¹, with zeros for the missed samples."""
        self.log_determinant = float(values[self.index].sum())

    def data(self, steps: slice) -> Stack:
        """The drive that makes `sweep` filter the recording itself."""
        drive = self.recording.held_inputs[steps] @ self.system.BD.T
        drive[:, self.system.order :] -= np.nan_to_num(self.recording.y[steps])
        return drive[:, :, None]

    def sweep(self, drive: Drive) -> Iterator[tuple[slice, Stack, Stack]]:
        """Some steps at a time, the predicted state and the innovation of each column."""
        n = self.system.order
        A, C = np.vsplit(self.system.AC, [n])
        x = None
        for steps in self._chunks():
            added, K = drive(steps), self.K[self.index[steps]]
            states = added[:, :n] - K @ added[:, n:]
            x = np.zeros_like(states[0]) if x is None else x
            for closed, slot in zip(self._closed(steps, A, C), states, strict=True):
                slot[:], x = x, closed @ x + slot
            yield steps, states, -(C @ states + added[:, n:])

    def innovations(self) -> Matrix:
        """Where a sample was missed, this is minus its prediction."""
        return np.vstack([v[:, :, 0] for _, _, v in self.sweep(self.data)])

    def gram(self, drive: Drive) -> Matrix:
        """The sum of v' S⁻¹ v over all steps, for each pair of columns."""
        total = np.zeros((1, 1))
        for steps, _, v in self.sweep(drive):
            white = (self.whitening[self.index[steps]] @ v).reshape(-1, v.shape[2])
            total = total + white.T @ white
        return total

    def weighted(self, v: Matrix) -> Matrix:
        """S⁻¹ v on each step."""
        inverses = self.whitening.mT @ self.whitening
        return np.vstack(
            [(inverses[self.index[k]] @ v[k, :, None])[..., 0] for k in self._chunks()]
        )

    def multipliers(self, v: Matrix) -> Matrix:
        """ρ = (r, S⁻¹ v − K' r) on each step, where the step before has r = AC' ρ."""
        n = self.system.order
        A, C = np.vsplit(self.system.AC, [n])
        rho, r = np.hstack([np.zeros((len(v), n)), self.weighted(v)]), np.zeros(n)
        for steps in reversed(self._chunks()):
            slots = rho[steps, n:] @ C
            for closed, slot in zip(self._closed(steps, A, C)[::-1], slots[::-1], strict=True):
                slot[:], r = r, r @ closed + slot
            rho[steps, :n] = slots
            rho[steps, n:] -= (slots[:, None] @ self.K[self.index[steps]])[:, 0]
        return rho

    def expected_squares(self, weights: Stack) -> Vector:
        """For each matrix of weights, what the sum of ρ' weights ρ is on average."""
        n, AC = self.system.order, self.system.AC
        inverses, flat = self.whitening.mT @ self.whitening, weights.reshape(len(weights), -1)
        spread = np.eye(n, len(AC))

        def step(N: Matrix, label: int) -> tuple[Matrix, Vector]:
            spread[:, n:] = -self.K[label]
            covariance = spread.T @ N @ spread
            covariance[n:, n:] += inverses[label]
            return AC.T @ covariance @ AC, flat @ covariance.ravel()

        kept, index = _recur(step, np.zeros((n, n)), self.index[::-1])
        return np.asarray(np.bincount(index) @ np.array(kept))

    def _chunks(self) -> list[slice]:
        size = max(16, CHUNK_ENTRIES // len(self.system.AC) ** 2)
        return [slice(start, start + size) for start in range(0, len(self.index), size)]

    def _closed(self, steps: slice, A: Matrix, C: Matrix) -> list[Matrix]:
        """A − K C on each of the steps."""
        used, places = np.unique(self.index[steps], return_inverse=True)
        matrices = list(A - self.K[used] @ C)
        return [matrices[place] for place in places.tolist()]


def _patterns(recording: Recording) -> tuple[Matrix, Indices]:
    """The distinct sets of missed values, and each step's."""
    missed = np.isnan(np.hstack([recording.y, recording.u]))
    packed = np.ascontiguousarray(np.packbits(missed, axis=1))
    _, first, labels = np.unique(
        packed.view(f"V{packed.shape[1]}")[:, 0], return_index=True, return_inverse=True
    )
    return missed[first].astype(float), labels


def _decompose(S: Stack) -> tuple[Vector, Stack]:
    """The logarithm of each determinant, and the inverse of each Cholesky factor."""
    try:
        root = np.asarray(np.linalg.cholesky(symmetric(S)), dtype=float)
        return 2 * np.log(diagonal(root)).sum(axis=1), np.asarray(np.linalg.inv(root), dtype=float)
    except np.linalg.LinAlgError:
        return np.full(len(S), np.nan), S * np.nan


def _recur(
    step: Callable[[Matrix, int], tuple[Matrix, _Kept]], start: Matrix, labels: Indices
) -> tuple[list[_Kept], Indices]:
    """Run a recursion of covariances, and return its distinct results and each step's.

    A covariance that is back at an earlier one, to single precision, goes on as that one did.
    """
    kept: list[_Kept] = []
    index: list[int] = []
    moves: dict[tuple[int, int], tuple[int, int, Matrix]] = {}
    known: dict[bytes, tuple[int, Matrix]] = {}
    state, P, most = 0, start, 20 * CHUNK_ENTRIES // start.size
    for label in labels.tolist():
        if (move := moves.get((state, label))) is None:
            if len(moves) > most:
                moves, known = {}, {}
            P, result = step(P, label)
            kept.append(result)
            key = P.diagonal().astype(np.float32).tobytes()
            if key not in known or not _alike(known[key][1], P):
                known[key] = len(kept), P
            move = moves[state, label] = len(kept) - 1, *known[key]
        index.append(move[0])
        _, state, P = move
    return kept, np.array(index, dtype=np.intp)


def _alike(first: Matrix, second: Matrix) -> bool:
    size = np.sqrt(np.abs(first.diagonal()))
    return bool((np.abs(first - second) <= 1e-6 * np.outer(size, size) + 1e-40).all())
