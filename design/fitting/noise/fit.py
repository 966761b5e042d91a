"""Each sensor's noise and offset, and the size of each disturbance, for a problem with a model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import chi2

from ...errors import InputError
from ...limits import MOST_DENSE_STATES
from ...model.problem import Problem
from ...model.sampling import sample_plant
from ...numerics.arrays import Matrix, Stack, Vector, dense
from ...numerics.threads import quietly
from ...progress import Progress
from ..judging import HeldOut, held_out
from ..kalman import System
from ..recording import Recording, count, joined, training
from ..screening import Signals, afterthoughts, gated, slow_sensors, still_inputs, usable
from .likelihood import Maximum, maximise

MOST_NOISES = 256
FALSE_OFFSETS = 1e-4
"""The chance that sensors without an offset are given one."""
VAGUE = 0.35
"""The relative standard error from which a size counts as not known."""
GATE_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Estimate:
    """A fitted number."""

    given: float
    value: float
    error: float
    """Its standard error."""


@dataclass(frozen=True, eq=False)
class NoiseFit:
    """What to change in the problem, and how well it then fits."""

    noise_std: list[Estimate]
    scales: list[Estimate]
    """Of each column of E and Dw."""
    offsets: dict[int, Estimate]
    """Of the sensors that the log shows to have another than the problem states."""
    judged: list[HeldOut]
    steps: int
    notes: list[str]


@quietly
def fit_noise(
    problem: Problem, signals: Signals, recordings: Sequence[Recording], progress: Progress
) -> NoiseFit:
    """Fit all of the recordings. The errors are those of a fit that lacks the held-out part."""
    notes: list[str] = []
    plant, sensors = problem.plant, len(signals.names)
    origin = np.concatenate(
        [
            node.C @ plant.operating_point + node.Du @ plant.input_operating_point + node.offset
            for node in problem.nodes
        ]
    )
    data = usable(recordings, signals, len(plant.states), notes, every=False)
    data = [r.less(origin, plant.input_operating_point) for r in data]
    system, noises = _system(problem, data), _noises(problem)

    def fitted(found: Maximum, own: Sequence[Recording]) -> tuple[System, list[Recording]]:
        shifted = [r.less(found.offsets, np.zeros(len(plant.inputs))) for r in own]
        return replace(system, W=np.tensordot(found.factors, noises, 1)), shifted

    best = _with_offsets(system, noises, data, np.ones(len(noises)), progress)
    for _ in range(GATE_ROUNDS):
        if (kept := gated(*fitted(best, data), signals.gate)) is None:
            break
        data = [r.showing(~np.isnan(own.y)) for r, own in zip(data, kept, strict=True)]
        best = _with_offsets(system, noises, data, best.factors, progress)
    free = np.isfinite(best.offset_errors)
    part = maximise(system, noises, training(data), free, best.factors, progress)
    judged = held_out(*fitted(part, data), signals.sensed, origin + part.offsets)

    given = np.concatenate(
        [*(problem.noise_std(node) for node in problem.nodes), np.ones(len(noises) - sensors)]
    )
    values, errors = given * np.sqrt(best.factors), np.sqrt(np.diag(best.covariance)) / 2
    sizes = [Estimate(*map(float, row)) for row in zip(given, values, values * errors, strict=True)]
    stated = np.concatenate([node.offset for node in problem.nodes]).tolist()
    offsets = {
        i: Estimate(stated[i], stated[i] + float(best.offsets[i]), float(best.offset_errors[i]))
        for i in np.flatnonzero(free).tolist()
    }
    notes += _doubts(problem, signals, data, best)
    notes += afterthoughts(*fitted(best, data), signals, judged)
    return NoiseFit(sizes[:sensors], sizes[sensors:], offsets, judged, len(joined(data)), notes)


def check_size(problem: Problem) -> None:
    """Refuse a plant whose central Kalman filter would take too long."""
    noises = problem.plant.E.shape[1] + sum(len(node.sensors) for node in problem.nodes)
    for size, limit, what in (
        (len(problem.plant.states), MOST_DENSE_STATES, "states"),
        (noises, MOST_NOISES, "sensors and disturbances"),
    ):
        if size > limit:
            raise InputError(
                f"{size:,} {what} are beyond the limit of {limit} for a fit; "
                "fit a problem that holds a part of the plant, and copy its noise"
            )


def _system(problem: Problem, data: Sequence[Recording]) -> System:
    """With a first state that may lie anywhere that the signals allow."""
    sampled = sample_plant(problem)
    A, B = dense(sampled.A), dense(sampled.B)
    C, Du = (np.vstack([dense(getattr(n, key)) for n in problem.nodes]) for key in ("C", "Du"))
    reach = np.nan_to_num(np.abs(joined(data).y)).max(axis=0)
    seen = C / np.where(reach > 0, reach, np.inf)[:, None]
    power = A / max(1.0, float(np.abs(np.linalg.eigvals(A)).max()))
    effect, stride = np.zeros(len(A)), power
    for _ in range(len(A)):
        effect, seen = np.maximum(effect, np.abs(seen).max(axis=0)), seen @ power
    for _ in range(max(map(len, data)).bit_length()):
        effect, stride = np.maximum(effect, np.abs(seen @ stride).max(axis=0)), stride @ stride
    start = np.where(effect > 1e-100, (3 / effect) ** 2, 0.0)
    return System(np.vstack([A, C]), np.vstack([B, Du]), np.zeros(0), np.diag(start))


def _noises(problem: Problem) -> Stack:
    """The covariance that each sensor's noise, then each disturbance, gives to (x⁺, y)."""
    plant = problem.plant
    std = np.concatenate([problem.noise_std(node) for node in problem.nodes])
    roots: list[Matrix] = [
        np.append(np.zeros(len(plant.states)), row)[:, None] for row in np.diag(std)
    ]
    for j in range(plant.E.shape[1]):
        nodes = tuple(replace(node, Dw=node.Dw[:, [j]]) for node in problem.nodes)
        one = sample_plant(replace(problem, plant=replace(plant, E=plant.E[:, [j]]), nodes=nodes))
        roots.append(np.vstack([dense(one.E), *map(dense, one.Dw)]))
    return np.array([root @ root.T for root in roots])


def _with_offsets(
    system: System, noises: Stack, data: Sequence[Recording], start: Vector, progress: Progress
) -> Maximum:
    """The maximum with only those offsets free for which the log gives strong evidence."""
    every = count(joined(data).y) > 0
    loose = maximise(system, noises, data, every, start, progress)
    strict = maximise(system, noises, data, every & False, loose.factors, progress)
    needed = np.abs(loose.offsets) > 3 * loose.offset_errors
    evidence = 2 * (loose.log_likelihood - strict.log_likelihood)
    if evidence < chi2.isf(FALSE_OFFSETS, every.sum()):
        return strict
    if (needed == every).all() or not needed.any():
        return loose
    return maximise(system, noises, data, needed, loose.factors, progress)


def _doubts(
    problem: Problem, signals: Signals, data: Sequence[Recording], best: Maximum
) -> Iterator[str]:
    if not best.converged:
        yield "the likelihood did not reach its maximum, so the noise is rough; check the model"
    for name in np.array(signals.inputs)[still_inputs(data)]:
        yield f'the input "{name}" never moved, so the noise does not cover errors in its effect'
    declared = [every for node in problem.nodes for every in node.sample_every]
    for i, every in slow_sensors(data, declared).items():
        yield (
            f'"{signals.names[i]}" has a sample every {every} steps, but a design will count on '
            f"one every {declared[i]}; set its sample_every"
        )
    for i in np.flatnonzero(np.isfinite(best.offset_errors)).tolist():
        yield (
            f'"{signals.names[i]}" lies {best.offsets[i]:+.3g} from the model throughout, and that '
            "is added to its offset; if the sensor is right, correct operating_point instead"
        )
    titles = [f'the noise of "{name}"' for name in signals.names]
    titles += [f"column {j + 1} of E" for j in range(problem.plant.E.shape[1])]
    spread = np.sqrt(np.diag(best.covariance))
    correlation = best.covariance / np.outer(spread, spread)
    logged = np.append(count(joined(data).y) > 0, np.ones(problem.plant.E.shape[1], bool))
    unseen = []
    for j in np.flatnonzero(logged & (spread / 2 > VAGUE)):
        other = int(correlation[j].argmin())
        if correlation[j, other] > -0.8:
            unseen.append(titles[j])
        elif spread[other] / 2 <= VAGUE or j < other or correlation[other].argmin() != j:
            yield f"the log cannot tell {titles[j]} from {titles[other]}; it fixes only their sum"
    if unseen:
        yield (
            f"the log does not show the size of {', nor of '.join(unseen)}: it is small beside "
            "the other noise, no sensor feels it, or the log is too short"
        )
