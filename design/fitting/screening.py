"""What is wrong with a log, or missing from it, before and after a fit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..errors import InputError
from ..numerics.arrays import Mask, Matrix, Vector
from .judging import HeldOut, errors
from .kalman import Filter, System
from .recording import Recording, at_most, count, joined, spacing, unbroken

FEWEST_SAMPLES = 20
"""Of each signal."""
FEW_SAMPLES = 200
MOST_STEPS = 200_000
MOST_GAINS = 40_000_000
"""Entries of the Kalman gains of all steps together."""
WILD = 10.0
"""Standard deviations beyond which a sample is reported, if its sensor has no gate."""
MISFIT = 1.5


@dataclass(frozen=True, eq=False)
class Signals:
    """The columns of a fit's recordings: sensors, then outputs that no node reads."""

    names: tuple[str, ...]
    inputs: tuple[str, ...]
    sensed: Mask
    valid_range: Matrix
    gate: Vector
    """Infinite where there is none, as are the ends of a range."""


def usable(
    recordings: Sequence[Recording], signals: Signals, states: int, notes: list[str], *, every: bool
) -> list[Recording]:
    """What a fit can take of the recordings.

    A signal that says too little is refused if the fit needs `every` one, and else left out.
    """
    low, high = signals.valid_range.T
    data = list(unbroken([r.showing((r.y >= low) & (r.y <= high)) for r in recordings]))
    size, steps = len(signals.names), sum(map(len, data))
    if steps > (most := min(MOST_STEPS, MOST_GAINS // (size * (states + 2 * size)))):
        notes.append(f"the fit takes the first {most:,} of the {steps:,} steps")
        data = at_most(data, most)
    whole = joined(data or [recordings[0].part(0, 0)])
    faults = list(map(_fault, signals.names, whole.y.T, count(joined(recordings).y).tolist()))
    if all(faults) or (every and any(faults)):
        raise InputError(next(filter(None, faults)))
    columns = np.hstack([whole.y, whole.u]).T
    for name, values in zip((*signals.names, *signals.inputs), columns, strict=True):
        if (np.abs(values) > 1e30).any():
            raise InputError(f'"{name}" reaches {np.nanmax(np.abs(values)):g}; empty such values')
    for name, samples in zip(signals.inputs, count(whole.u), strict=True):
        if not samples:
            raise InputError(f'the input "{name}" has no value in the log; record it too')
    notes += [f"{fault}. Its noise is left as it was given" for fault in faults if fault]
    good = np.array([not fault for fault in faults])
    samples = np.where(good, count(whole.y), FEW_SAMPLES)
    if samples.min() < FEW_SAMPLES:
        name = signals.names[int(samples.argmin())]
        notes.append(f'too few rows for a sure fit: "{name}" has {samples.min()} samples')
    return [r.showing(good) for r in data]


def _fault(name: str, values: Vector, logged: int) -> str:
    samples = values[~np.isnan(values)]
    if len(samples) < FEWEST_SAMPLES:
        within = " within its valid_range" * (logged >= FEWEST_SAMPLES)
        return (
            f'too few rows: "{name}" has {len(samples)} samples{within}, and a fit needs at least '
            f"{FEWEST_SAMPLES}; record for longer"
        )
    stuck = f'"{name}" is {samples[0]:g} throughout; check the sensor and its column'
    return stuck if np.ptp(samples) == 0 else ""


def still_inputs(data: Sequence[Recording]) -> Mask:
    """The inputs that never moved."""
    u = joined(data).u
    return np.asarray(np.nanmax(u, axis=0) == np.nanmin(u, axis=0))


def slow_sensors(data: Sequence[Recording], declared: Sequence[int]) -> dict[int, int]:
    """The signals whose samples lie further apart than declared, and how far."""
    found = zip(spacing(data), declared, strict=False)
    return {i: every for i, (every, stated) in enumerate(found) if every > stated}


def wild_samples(system: System, recording: Recording, beyond: Vector) -> Mask:
    """The samples that stand out both from their prediction and from the samples around them."""
    own = Filter(system, recording)
    error, variance = errors(system, recording, np.ones(len(beyond), bool))
    surprise = np.nan_to_num(np.abs(error) / np.sqrt(variance))
    alone = np.abs(own.multipliers(own.innovations())[:, system.order :])
    for i, values in enumerate(recording.y.T):
        came = np.flatnonzero(~np.isnan(values))
        if len(came):
            # Many wild samples hide each other by the noise that they add.
            usual = np.quantile(surprise[came, i], 0.9) / 1.645
            surprise[surprise[:, i] > 2 * max(WILD, beyond[i]) * usual, i] = 1e9
            # Nothing predicts the first sample, so its fault shows in the second.
            surprise[came[0], i] = surprise[came[:2], i].max()
            surprise[came, i] *= alone[came, i] >= maximum_filter1d(alone[came, i], 5)
    return np.asarray(surprise > beyond)


def gated(system: System, data: Sequence[Recording], gate: Vector) -> list[Recording] | None:
    """Without the samples beyond their sensor's gate; None if there are none."""
    if np.isinf(gate).all():
        return None
    wild = [wild_samples(system, r, gate) for r in data]
    found = any(each.any() for each in wild)
    return [r.showing(~each) for r, each in zip(data, wild, strict=True)] if found else None


def afterthoughts(
    system: System, data: Sequence[Recording], signals: Signals, judged: Sequence[HeldOut]
) -> Iterator[str]:
    """Where the log and its fitted model still disagree."""
    wild = [wild_samples(system, r, np.full(len(signals.names), WILD)) for r in data]
    for i, (name, own) in enumerate(zip(signals.names, judged, strict=True)):
        places = [
            (r, int(step))
            for r, each in zip(data, wild, strict=True)
            for step in np.flatnonzero(each[:, i])
        ]
        if places:
            more = f" (and {len(places) - 1:,} more samples)" * (len(places) > 1)
            yield (
                f'{places[0][0].where(places[0][1], i)}: "{name}" is far from the model{more}, '
                "and that counts as noise; if it is a fault, empty it or set a valid_range"
            )
        if np.isnan(own.error) and any(count(r.y)[i] for r in data):
            yield f'"{name}" has no sample in the last fifth of a log, so its fit is not checked'
        elif own.error > MISFIT * own.expected:
            yield (
                f'on the held-out rows, the error of "{name}" is {own.error / own.expected:.2g} '
                "times what the fit expects: the plant changed during the log, or is not linear "
                "there, so a design's RMS will be too low"
            )
        elif max(own.error * MISFIT**2, 1e-3 * own.spread) < own.expected:
            yield (
                f'on the held-out rows, the error of "{name}" is only '
                f"{own.error / own.expected:.2g} of what the fit expects: look for wild values "
                "earlier in the log"
            )
        if own.virtual and own.error > 0.8 * own.spread:
            yield (
                f'the sensors and inputs tell little of "{name}": its error is {own.error:.3g}, '
                f"and it varies by {own.spread:.3g}"
            )
