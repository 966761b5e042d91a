"""Kalman filtering over stretches of time that join, so that long ones cost a few doublings."""

from dataclasses import dataclass

import numpy as np

from .arrays import Stack, symmetric
from .repeats import MOST_DOUBLINGS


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
        stretch = self
        for _ in range(MOST_DOUBLINGS):
            if np.abs(stretch.A).max() < 1e-9:
                break
            stretch = stretch.then(stretch)
        return stretch.Q


def corrected(P: Stack, J: Stack) -> Stack:
    """The covariance P after a measurement with the information J."""
    return symmetric(np.asarray(np.linalg.solve(np.eye(P.shape[-1]) + P @ J, P), dtype=float))
