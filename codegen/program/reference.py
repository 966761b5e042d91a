"""The bit-true interpreter of a Program, with the same calls as the generated code."""

from typing import cast

import numpy as np

from ..protocol import frames
from ..protocol.frames import Receipt
from ..protocol.inbox import Inbox
from .numbers import Raw
from .program import Program, Stage, Status


class ReferenceNode:
    """One node. Signals go in and out as arrays of the number format's dtype."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._number = number = program.number
        # Every fixed-point sum fits 64 bits, so numpy's integers are exact here.
        self._dtype = np.dtype(np.int64) if number.fixed else number.dtype
        self._offsets = {
            name: np.array([s.offset for s in program.signals(name)], self._dtype)
            for name in (() if number.fixed else ("y", "u", "x", "z"))
        }
        self._shifts = {stage.name: np.array(stage.shifts, np.int64) for stage in program.stages}
        self._halves = {name: (1 << shifts) >> 1 for name, shifts in self._shifts.items()}
        self.init()

    def init(self) -> None:
        """Start at the operating point, at step 0."""
        self._inbox = Inbox(self.program.schedule)
        self._vectors = {"u": np.zeros(len(self.program.inputs), self._dtype)}
        self._clear()

    def seed(self, x: Raw) -> None:
        """Start from this estimate. A missed value stands for its operating point."""
        self._clear()
        values, missed = self._take("x", x)
        self._vectors["x"] = np.where(missed, 0, values)

    def overwrite_state(self, x: Raw) -> None:
        """Replace the vector `x` as it is stored, with no operating point taken off."""
        self._vectors["x"] = x.astype(self._dtype)

    def set_step(self, step: int) -> None:
        """Set the step counter, and with it the place in the polling cycle."""
        self._inbox.set_step(step)

    def polls(self) -> int:
        """The id of the node whose frame the next step uses, or -1."""
        slot = self.program.schedule.slot(self._inbox.step)
        return -1 if slot is None else self.program.schedule.neighbours[slot]

    def polled(self) -> bool:
        """Whether any node uses the frame that `send` gives now."""
        return self.program.schedule.polled(self._inbox.step)

    def send(self) -> bytes:
        """The frame for the next step."""
        program = self.program
        return frames.encode(program, program.schedule.node, self._inbox.step, self._vectors["x"])

    def receive(self, frame: bytes) -> Receipt:
        """Take any bytes, and say what became of them."""
        content = frames.decode(self.program, frame)
        return content if isinstance(content, Receipt) else self._inbox.offer(*content)

    def memory(self) -> dict[str, Raw]:
        """The vectors of `Program.memory`."""
        return {
            name: self._vectors[name].astype("<i4" if "carry" in name else self._number.dtype)
            for name in self.program.memory
        }

    def step(self, y: Raw, u: Raw) -> tuple[Raw, Status]:
        """One step: the estimate of z, and the flags."""
        with np.errstate(all="ignore"):
            return self._step(y, u)

    def _step(self, y: Raw, u: Raw) -> tuple[Raw, Status]:
        program, vectors = self.program, self._vectors
        polled, frame, self._status = self._inbox.advance()
        vectors["y"], missed = self._take("y", y)
        inputs, held = self._take("u", u)
        vectors["u"] = np.where(held, vectors["u"], inputs)
        if missed.any():
            self._status |= Status.SAMPLE_MISSED
        if held.any():
            self._status |= Status.INPUT_HELD
        if polled is not None:
            x = vectors["x"]
            vectors[f"slot{polled}"] = (
                np.zeros_like(x) if frame is None else self._saturate(frame - x)
            )
        for stage in program.stages:
            if stage.slot is None or program.hold or (stage.slot == polled and frame is not None):
                result = self._evaluate(stage)
                if stage.target == "innovation":
                    result = np.where(missed, 0, result)
                vectors[stage.target] = self._saturate(result)
        if not self._number.fixed:
            guard = np.cumsum(np.concatenate([vectors[v] for v in ("x", "z", "innovation")]))[-1]
            if not np.isfinite(guard):
                self._status |= Status.RESET
                self._clear()
                vectors["z"] = self._offsets["z"]
        return vectors["z"].astype(self._number.dtype), self._status

    def _clear(self) -> None:
        program, vectors = self.program, self._vectors
        vectors["innovation"] = np.zeros(len(program.sensors), self._dtype)
        for name in ("x", *(f"slot{slot}" for slot in range(len(program.neighbours)))):
            vectors[name] = np.zeros(len(program.states), self._dtype)
        for stage in program.stages:
            if stage.carry:
                vectors[f"carry_{stage.name}"] = self._halves[stage.name]

    def _take(self, name: str, given: Raw) -> tuple[Raw, Raw]:
        """A caller's values, measured from the operating point, and which of them are missed."""
        values = np.asarray(given, self._number.dtype).astype(self._dtype)
        if self._number.fixed:
            return values, values == self._number.lowest
        with np.errstate(all="ignore"):
            values = values + (0 - self._offsets[name])
        return values, ~np.isfinite(values)

    def _saturate(self, values: Raw) -> Raw:
        if not self._number.fixed:
            return values
        clipped: Raw = np.minimum(np.maximum(values, self._number.lowest), self._number.highest)
        if (clipped != values).any():
            self._status |= Status.SATURATED
        return clipped

    def _evaluate(self, stage: Stage) -> Raw:
        vectors = self._vectors
        operands = [
            (block.matrix, vectors[f"slot{stage.slot}" if block.source == "slot" else block.source])
            for block in stage.blocks
        ]
        if not self._number.fixed:
            base = self._offsets["z"] if stage.base is None else vectors[stage.base]
            if not operands:
                return base
            # cumsum adds strictly from left to right, rounding each time.
            products = np.concatenate([matrix * vector for matrix, vector in operands], axis=1)
            return cast(Raw, base + np.cumsum(products, axis=1)[:, -1])
        carry, shifts = f"carry_{stage.name}", self._shifts[stage.name]
        total = vectors[carry] if stage.carry else self._halves[stage.name]
        for matrix, vector in operands:
            total = total + matrix @ vector
        if stage.carry:
            vectors[carry] = total & ((1 << shifts) - 1)
        return cast(Raw, (total >> shifts) + (0 if stage.base is None else vectors[stage.base]))
