"""Kalman filtering over stretches of time that join, so that long ones cost a few doublings."""

from dataclasses import dataclass

import numpy as np

from .arrays import Matrix, Stack, square_root, symmetric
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
        """The covariance after endless repeats. The sensors must detect the plant.

        It doubles square roots of Q and J. In J itself, rounding would pass for news of the modes
        that are barely seen, and add up over their millions of steps.
        """
        A, L, R = np.broadcast_arrays(self.A, square_root(self.Q), square_root(self.J))
        for _ in range(MOST_DOUBLINGS):
            if not 1e-9 <= np.abs(A).max() < 1e60:
                break
            U, s, Vh = np.linalg.svd(L.mT @ R)
            L, R, s = L @ U, R @ Vh.mT, s[..., None, :]
            ahead, behind = A @ L / np.hypot(1, s), A.mT @ R / np.hypot(1, s)
            A, L, R = A @ A - (ahead * s) @ behind.mT, _joined(L, ahead), _joined(R, behind)
        return symmetric(L @ L.mT)


def one_sample(A: Matrix, Q: Matrix, C: Matrix, R: Matrix, S: Matrix) -> Stretch:
    """A step whose process noise Q and sensor noise R have the cross covariance S."""
    # What the sensors feel of the disturbance is taken out of the plant's share of it.
    felt = np.linalg.solve(R, S.T).T
    return Stretch(A - felt @ C, symmetric(Q - felt @ S.T), C.T @ np.linalg.solve(R, C))


def _joined(first: Stack, second: Stack) -> Stack:
    """A square root of the sum of two roots' squares."""
    return np.asarray(np.linalg.qr(np.concatenate([first, second], axis=-1).mT, mode="r")).mT


def corrected(P: Stack, J: Stack) -> Stack:
    """The covariance P after a measurement with the information J."""
    return symmetric(np.asarray(np.linalg.solve(np.eye(P.shape[-1]) + P @ J, P), dtype=float))
