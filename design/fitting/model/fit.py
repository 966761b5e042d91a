"""A whole model from recordings, in engineering units and ready for a problem file."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...limits import MOST_DENSE_STATES, MOST_ERRORS
from ...model.problem import Problem
from ...numerics.arrays import Mask, Matrix, Vector
from ...numerics.threads import quietly
from ...progress import Progress
from ..judging import HeldOut, held_out
from ..kalman import Filter, System
from ..recording import Recording, joined, mean, rms
from ..screening import Signals, afterthoughts, gated, slow_sensors, still_inputs, usable
from .candidates import Candidate
from .choosing import ORDERS, TOLERANCE, Choice, Chooser
from .modal import modal_basis
from .noise_form import separate

STATE_MARGIN = 3.0
INPUT_MARGIN = 1.5
"""Ranges, over the largest distances from the operating point in the log."""
GATE_ROUNDS = 2
MOST_SIGNALS = 24


@dataclass(frozen=True, eq=False)
class ModelFit:
    """x⁺ = A x + B (u − u₀) + E w, and each signal is C x + Du u + offset + Dw w + noise."""

    A: Matrix
    B: Matrix
    E: Matrix
    C: Matrix
    Du: Matrix
    Dw: Matrix
    offset: Vector
    noise_std: Vector
    input_operating_point: Vector
    state_range: Vector
    input_range: Vector
    sample_every: dict[int, int]
    """Of the signals that do not come on each step."""
    scores: dict[int, float]
    judged: list[HeldOut]
    steps: int
    notes: list[str]


def highest_order(problem: Problem) -> int:
    """That the problem's network can be designed for."""
    return min(MOST_DENSE_STATES, MOST_ERRORS // len(problem.nodes)) - len(problem.drifting)


@quietly
def fit_model(
    problem: Problem,
    signals: Signals,
    recordings: Sequence[Recording],
    order: int | None,
    keep_operating_point: bool,
    progress: Progress,
) -> ModelFit:
    """The errors are those of a model of the same order that lacks the held-out part."""
    if len(signals.names) > MOST_SIGNALS:
        raise InputError(
            f"{len(signals.names)} sensors and outputs are beyond the limit of {MOST_SIGNALS} for "
            "identifying a model; split the plant, or write its model and fit the noise"
        )
    notes: list[str] = []
    raw = usable(recordings, signals, order or ORDERS[-1], notes, every=True)
    whole, moves = joined(raw), ~still_inputs(raw)
    y0, u0 = mean(whole.y), np.where(moves, mean(whole.u), np.nanmax(whole.u, axis=0))
    y_size, u_size = rms(whole.y - y0), rms(whole.u - u0)[moves]
    data = [replace(r, y=(r.y - y0) / y_size, u=(r.u - u0)[:, moves] / u_size) for r in raw]

    orders = [order] if order else [n for n in ORDERS if n <= highest_order(problem)]
    choice = Chooser(data, signals.sensed, problem.poll_every, orders).choose(progress)
    for _ in range(GATE_ROUNDS):
        centred = [choice.final.centred(r) for r in data]
        if (kept := gated(choice.final.system, centred, signals.gate)) is None:
            break
        data = [r.showing(~np.isnan(own.y)) for r, own in zip(data, kept, strict=True)]
        choice = Chooser(data, signals.sensed, problem.poll_every, orders).choose(progress)
    progress("separating the noise")
    system, centred = _separated(choice.judged)[0], [choice.judged.centred(r) for r in data]
    judged = [
        own.scaled(size, shift)
        for own, size, shift in zip(
            held_out(system, centred, signals.sensed, choice.judged.origin), y_size, y0, strict=True
        )
    ]
    system, F, std = _separated(choice.final)
    centred = [choice.final.centred(r) for r in data]
    notes += _doubts(signals, data, moves, choice, order)
    notes += afterthoughts(system, centred, signals, judged)

    n = system.order
    T, A = modal_basis(system.AC[:n])
    BD = np.zeros((len(system.BD), len(moves)))
    BD[:, moves] = system.BD / u_size
    point = problem.plant.input_operating_point
    if not keep_operating_point:
        point = u0.copy()
        digits = 2 - np.floor(np.log10(u_size)).astype(int)
        point[moves] = [round(a, k) for a, k in zip(u0[moves], digits.tolist(), strict=True)]
    rest = np.linalg.solve(np.eye(n) - system.AC[:n], BD[:n] @ (point - u0))
    x = (_states(system, centred) - rest) @ np.linalg.inv(T).T
    size = np.maximum(rms(x), 1e-9)
    inverse, C = np.linalg.inv(T * size), y_size[:, None] * system.AC[n:]
    Du = y_size[:, None] * BD[n:]
    reach = np.nanmax(np.abs(whole.u - point), axis=0)
    return ModelFit(
        A=A * size / size[:, None],
        B=inverse @ BD[:n],
        E=inverse @ F[:n],
        C=C @ T * size,
        Du=Du,
        Dw=y_size[:, None] * F[n:],
        offset=y0 + y_size * choice.final.origin + C @ rest - Du @ u0,
        noise_std=y_size * std,
        input_operating_point=point,
        state_range=STATE_MARGIN * np.maximum(np.abs(x).max(axis=0) / size, 1.0),
        input_range=np.where(reach > 0, INPUT_MARGIN * reach, np.maximum(np.abs(point), 1.0)),
        sample_every=slow_sensors(raw, [1] * int(signals.sensed.sum())),
        scores=choice.scores,
        judged=judged,
        steps=len(whole),
        notes=notes,
    )


def _separated(model: Candidate) -> tuple[System, Matrix, Vector]:
    F, std = separate(model.system)
    own = np.diag(np.append(np.zeros(model.system.order), std**2))
    return replace(model.system, W=F @ F.T + own), F, std


def _states(system: System, data: Sequence[Recording]) -> Matrix:
    """The smoothed state on every step."""
    n, states = system.order, []
    for recording in data:
        own = Filter(system, recording)
        rho = own.multipliers(own.innovations())
        x = system.start @ system.AC.T @ rho[0]
        for added in (rho @ system.W + recording.held_inputs @ system.BD.T)[:, :n]:
            states.append(x)
            x = system.AC[:n] @ x + added
    return np.array(states)


def _doubts(
    signals: Signals, data: Sequence[Recording], moves: Mask, choice: Choice, order: int | None
) -> Iterator[str]:
    inputs, names = np.array(signals.inputs, dtype=str), np.array(signals.names)
    for name in inputs[~moves]:
        yield (
            f'the input "{name}" never moved, so the model gives it no effect, and holds only '
            "while it keeps that value; record a log in which it moves"
        )
    u = np.vstack([r.held_inputs for r in data])
    if u.shape[1] > 1:
        shares, mixes = np.linalg.eigh(np.corrcoef(u.T))
        tied = np.linalg.norm(mixes[:, shares < 1e-3], axis=1) > 0.1
        if tied.any():
            listed = " and ".join(f'"{name}"' for name in inputs[moves][tied])
            yield (
                f"the inputs {listed} always moved together, so the log cannot tell their effects "
                "apart; record a log in which each moves by itself"
            )
    for i, name in enumerate(inputs[moves]):
        if all(np.ptp(r.held_inputs[: r.split, i]) == 0 for r in data) and len(data) == 1:
            yield f'the input "{name}" moved only in the held-out rows; move it earlier as well'
    if choice.feedback:
        yield (
            "the inputs follow the signals, as under feedback, so the model has no feedthrough, "
            "and holds for another controller only if a set point moved in the log"
        )
    for name in names[~choice.fast]:
        yield (
            f'"{name}" misses many steps, so it is fitted to the states that the other signals '
            "show, and adds none of its own"
        )
    if (growth := choice.final.growth) >= 1:
        yield (
            f"a mode of the fit grew by {100 * (growth - 1):.2g}% a step, and was made stable; "
            "if the plant drifts or is unstable, write its model and fit the noise alone"
        )
    n, (m, p) = choice.final.system.order, (u.shape[1], len(names))
    if choice.windows * p < 20 * n * (m + 2 * p):
        yield f"too few rows for a sure model of order {n}; record for longer"
    highest, scores = max(choice.scores), sorted(choice.scores.items())
    if not order and n == highest and len(scores) > 1 and scores[-2][1] > 1 + 2 * TOLERANCE:
        yield f"the error was still falling at order {n}, the highest that was tried"
