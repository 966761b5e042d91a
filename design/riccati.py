"""Kalman filtering over stretches of time that join, so that long ones cost a few doublings."""

from dataclasses import dataclass

import numpy as np

from .arrays import Stack, symmetric
from .repeats import MOST_DOUBLINGS

_FORGOTTEN = 1e-9
_MOST_NEWTON_STEPS = 8


@dataclass(frozen=True, eq=False)
class Stretch:
    """Takes the error covariance P before it to Q + A (P⁻¹ + J)⁻¹ A' after it.

    One step has the plant's A, its noise covariance Q and the sensors' information J = C'R⁻¹C.
    """

    A: Stack
    Q: Stack
    J: Stack

    def then(self, later: "Stretch") -> "Stretch":
        """This stretch, followed by a later one."""
        inverse = np.linalg.inv(np.eye(self.A.shape[-1]) + self.Q @ later.J)
        onward = later.A @ inverse
        return Stretch(
            onward @ self.A,
            symmetric(later.Q + onward @ self.Q @ later.A.mT),
            symmetric(self.J + self.A.mT @ later.J @ inverse @ self.A),
        )

    def after(self, P: Stack) -> Stack:
        """The covariance at the end, for P at the start."""
        return self.Q + self.A @ corrected(P, self.J) @ self.A.mT

    def settled(self) -> Stack:
        """The covariance after endless repeats. The sensors must detect the plant."""
        P = self._doubled().Q + np.zeros_like(self.J)
        if not self.J.any() or not np.isfinite(P).all():
            return P
        # Over millions of steps, the rounding of J passes for news of modes that are barely seen.
        # Newton's method mends that, with a root of J that leaves the rounding out.
        values, vectors = np.linalg.eigh(self.J)
        values[values < 1e-14 * values[..., -1:]] = 0.0
        C, identity = (vectors * np.sqrt(values)[..., None, :]).mT, np.eye(P.shape[-1])
        for _ in range(_MOST_NEWTON_STEPS):
            gain = self.A @ np.linalg.solve(identity + C @ P @ C.mT, C @ P).mT
            errors = Stretch(self.A - gain @ C, self.Q + gain @ gain.mT, 0 * self.J)._doubled()
            if not np.abs(errors.A).max() < _FORGOTTEN:
                break
            change, P = np.abs(errors.Q - P).max(axis=(-2, -1)), errors.Q
            if (change <= 1e-6 * np.abs(P).max(axis=(-2, -1))).all():
                break
        return P

    def _doubled(self) -> "Stretch":
        """So many repeats that the start is forgotten."""
        stretch = self
        for _ in range(MOST_DOUBLINGS):
            if not _FORGOTTEN <= np.abs(stretch.A).max() < np.inf:
                break
            stretch = stretch.then(stretch)
        return stretch


def corrected(P: Stack, J: Stack) -> Stack:
    """The covariance P after a measurement with the information J."""
    return symmetric(np.asarray(np.linalg.solve(np.eye(P.shape[-1]) + P @ J, P), dtype=float))
