"""The figures and the warnings of a run's fit check."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np
from numpy.typing import NDArray

from estimesh.codegen.build import Build
from estimesh.design.model.problem import Problem
from estimesh.design.numerics.arrays import Mask, Matrix
from estimesh.harness.engines.float64 import sensor_point
from estimesh.readers.logs.log import LogChunk, Wanted
from estimesh.readers.names import quote
from estimesh.wording import Warn, counted

from .central import MOST_SIZE, Central, Cure
from .moments import FEWEST, Spread
from .watch import Kind, Watch

MOST_WARNINGS = 10
"""Of either sort."""


class SensorFit(TypedDict):
    """How one sensor's samples fit the model."""

    ratio: float | None
    """The RMS of its innovation over the expected one. None with too few samples."""
    samples: int
    settled: bool
    """False if the node had too few settled samples, and the ratio is a central filter's."""


class FitCheck:
    """Watches a run, and says at its end how the log fits."""

    def __init__(self, build: Build, loss: float) -> None:
        self._design, self._watch = build.design, Watch(build)
        self._names = Wanted.of(build.design.problem).sensors
        self._lossy = loss > build.design.problem.loss

    def add(self, log: LogChunk, innovations: Matrix, status: NDArray[np.uint16]) -> None:
        """Take in the next steps."""
        self._watch.add(log, innovations, status)

    @np.errstate(all="ignore")
    def finish(self, warn: Warn) -> dict[str, SensorFit]:
        """By sensor."""
        watch = self._watch
        watch.finish()
        central = self._central()
        odd = [self._odd_sample(*key) for key in sorted(watch.odd, key=lambda k: watch.odd[k].step)]
        for texts in (odd, self._misfits(central)):
            for text in texts[:MOST_WARNINGS]:
                warn(text)
            if len(texts) > MOST_WARNINGS:
                warn(f"and {counted(len(texts) - MOST_WARNINGS, 'more warning')} of that kind")
        fits = {}
        for sensor, name in enumerate(self._names):
            spread = watch.settled.spread(sensor)
            settled = spread.samples >= FEWEST
            spread = spread if settled or not central else central.moments.spread(sensor)
            ratio = spread.ratio if spread.samples >= FEWEST else None
            fits[name] = SensorFit(ratio=ratio, samples=spread.samples, settled=settled)
        return fits

    def _central(self) -> Central | None:
        head = self._watch.head
        if head is None or len(self._design.problem.plant.states) + len(self._names) > MOST_SIZE:
            return None
        # Where many samples are odd, the fault is not theirs.
        odd = self._watch.odd_head
        odd &= 3 * odd.sum(axis=0) < (~np.isnan(head.sensors)).sum(axis=0)
        values = np.hstack([np.where(odd, np.nan, head.sensors), head.inputs]).clip(-1e50, 1e50)
        if np.isnan(values[:, : len(self._names)]).all():
            return None
        return Central(self._design, values)

    def _odd_sample(self, sensor: int, kind: Kind) -> str:
        sample = self._watch.odd[sensor, kind]
        more = f" (and {counted(sample.count - 1, 'more sample')})" * (sample.count > 1)
        remedy = "so the estimates after it are off; " + (
            "a gate is open while a node settles, but a narrower valid_range skips it"
            if self._watch.gated[sensor]
            else "valid_range and gate make the node skip it"
        )
        what = {
            "range": f"outside its valid_range, and is skipped{more}",
            "gate": f"beyond its gate, and is skipped{more}",
            "spike": f"a wild sample{more}. It was used, {remedy}",
            "onset": f"{sample.deviations:.3g} standard deviations from its prediction{more}: a "
            f"wild sample, or a jump that the model lacks. It was used, {remedy}",
        }[kind]
        return f"{sample.where}: {quote(self._names[sensor])} is {sample.value:g}, {what}"

    def _evidence(self, sensor: int, central: Central | None) -> tuple[Spread, str]:
        """The innovations to judge a sensor by, and where the largest is."""
        watch = self._watch
        calm, settled = watch.calm.spread(sensor), watch.settled.spread(sensor)
        worst = watch.worst[sensor].where if sensor in watch.worst else ""
        # The design's figures hold for the samples and frames that it counts on.
        if not central or not (self._lossy or watch.came.min() < 0.8):
            if calm.samples >= max(2 * FEWEST, settled.samples / 2):
                return calm, worst
            if not central or (settled.samples >= 2 * FEWEST and (sensor, "onset") in watch.odd):
                return settled, worst
        assert watch.head is not None
        step = int(np.nan_to_num(np.abs(central.errors[:, sensor])).argmax())
        return central.moments.spread(sensor), watch.head.where(step, sensor)

    def _misfits(self, central: Central | None) -> list[str]:
        evidence = [self._evidence(sensor, central) for sensor in range(len(self._names))]
        order = sorted(range(len(evidence)), key=lambda sensor: -evidence[sensor][0].ratio)
        suspects = [sensor for sensor in order if evidence[sensor][0].too_large]
        cure, doubts = None, central.doubts() if central else []
        if central and doubts:
            cure = central.cure(suspects or doubts)
            # With no sensor far off, only a change that leaves nothing to doubt is worth a warning.
            if cure and not suspects and central.doubts(cure):
                cure = None
        cured = [sensor for sensor in order if cure and sensor in cure.columns]
        cured = cured or (doubts[:1] if cure else [])
        assert self._watch.head is not None
        texts, beyond = [], _beyond_ranges(self._design.problem, self._watch.head)
        for sensor in order:
            spread, where = evidence[sensor]
            ratio = f"its innovation is {spread.ratio:.3g} times the expected one"
            if sensor in suspects:
                fact = f"{ratio}, and largest at {where}"
            elif sensor in cured:
                fact = f"its level or its course is unlikely, and {ratio}"
            elif beyond[sensor]:
                fact = "most of its first samples are beyond what state_range allows"
            elif spread.too_small:
                fact = ratio
            else:
                continue
            unit = self._watch.head.units[sensor]
            cause = _cause(sensor, spread, cure, unit, self._names)
            if beyond[sensor] and not cure:
                cause = f"its unit{_said(unit)}, its offset or the operating point"
            elif central and not doubts and self._watch.early.spread(sensor).too_large:
                cause = (
                    "in the nodes, as a central filter follows the log well: saturation or "
                    "rounding, or an input that moves faster than input_drift states"
                )
            texts.append(
                f"{self._logs()}: {quote(self._names[sensor])} does not fit the model: {fact}. "
                f"The likely cause is {cause}"
            )
        return texts

    def _logs(self) -> str:
        sources = self._watch.head.sources if self._watch.head else ()
        return sources[0].rpartition(":")[0] if len(sources) == 1 else "the logs"


def _beyond_ranges(problem: Problem, log: LogChunk) -> Mask:
    """The sensors that mostly read more than the declared ranges can give them."""
    plant, nodes = problem.plant, problem.nodes
    if plant.state_range is None or plant.input_range is None:
        return np.zeros(log.sensors.shape[1], bool)
    reach = [
        abs(node.C) @ plant.state_range + abs(node.Du) @ plant.input_range + problem.noise_std(node)
        for node in nodes
    ]
    away = np.abs(log.sensors - np.concatenate([sensor_point(problem, node) for node in nodes]))
    beyond = (away > 1.5 * np.concatenate(reach)).sum(axis=0)
    return np.asarray((2 * beyond > (~np.isnan(away)).sum(axis=0)) & (beyond >= FEWEST))


def _said(unit: str) -> str:
    return f" (the log says {unit})" * bool(unit)


def _cause(sensor: int, spread: Spread, cure: Cure | None, unit: str, names: Sequence[str]) -> str:
    if spread.too_small and not cure:
        return "less noise than noise_std and E state; estimesh fit estimates both"
    if cure and (sensor in cure.columns or cure.columns[-1] >= len(names)):
        return cure.cause
    if cure:
        return f"the error of {quote(names[cure.columns[0]])}, which reaches it by the radio"
    said = _said(unit)
    if spread.mean**2 > spread.ratio**2 / 3:
        side = "above" if spread.mean > 0 else "below"
        return (
            f"a bias: it reads {side} its prediction. Check its offset, its unit{said} and the "
            "operating point"
        )
    if spread.correlation < 0.3:
        return "more noise than its noise_std states; estimesh fit estimates it"
    return (
        "a disturbance that is larger than E states, or an error in the model, the "
        f"sample_time or the unit{said}; estimesh fit estimates E"
    )
