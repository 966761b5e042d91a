"""One node of a build, running the build's own code, for a gateway, a notebook or a controller."""

import math
import operator
import os
import weakref
from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack
from typing import Literal, Self, TypeAlias

import numpy as np

from .codegen.build import Build
from .codegen.program.numbers import Raw, Signal, to_raw, to_real
from .codegen.program.program import Program, Status
from .codegen.protocol.frames import Receipt
from .design.errors import InputError
from .harness.engines.node import Calls
from .harness.engines.running import open_calls
from .readers.names import quote, suggestion
from .storage.build_folder import as_build

Values: TypeAlias = Mapping[str, float | None]


def open_node(
    build: Build | str | os.PathLike[str],
    name: str,
    engine: Literal["c", "micropython", "reference"] | None = None,
) -> "LiveNode":
    """Start one node of a build, or of its folder, at step 0. It runs in the build's language
    unless `engine` names another."""
    opened = as_build(build)
    return LiveNode(opened, opened.node(name), engine)


class LiveNode:
    """The generated calls, in absolute engineering units, with dictionaries by signal name.

    A sensor or input that is left out, None or NaN is missed. The signals of other nodes are
    passed over, so one row of a log serves all. Call a node from one thread at a time.
    """

    def __init__(self, build: Build, program: Program, engine: str | None) -> None:
        self._program, self._network, stack = program, build.network, ExitStack()
        problem = build.design.problem
        self._signals = {*problem.plant.inputs, *(s for n in problem.nodes for s in n.sensors)}
        self._own_calls = stack.enter_context(open_calls(build, program, engine))
        self._closer = weakref.finalize(self, stack.close)
        self._status, self._halfway = Status(0), False

    @property
    def name(self) -> str:
        """As in the problem file."""
        return self._program.name

    @property
    def status(self) -> Status:
        """The flags of the last step, or of its first half. A clipped value raises SATURATED."""
        return self._status

    @property
    def own_clock(self) -> bool:
        """True if it cannot tell when it is polled, and so must send on every step."""
        return self._program.schedule.own_clock

    def receive(self, frame: bytes | bytearray | memoryview) -> Receipt:
        """Take any bytes that the radio delivers, and say what became of them."""
        if not isinstance(frame, bytes | bytearray | memoryview):
            raise InputError(f"a frame is bytes, not {type(frame).__name__}")
        return Receipt(self._calls.receive(bytes(frame)))

    def step(self, values: Values) -> dict[str, float]:
        """From this step's samples and inputs, the outputs. Then predict the next step."""
        y, u = self._read(values, self._program.sensors), self._read(values, self._program.inputs)
        z, status = self._calls.step(y, u)
        self._status, self._halfway = Status(status) | self._clipped(y, u), False
        return self._outputs(z)

    def correct(self, values: Values) -> dict[str, float]:
        """The first half of a step. It needs only the inputs that reach a sensor or an output."""
        y, u = self._read(values, self._program.sensors), self._read(values, self._program.inputs)
        z, status = self._calls.correct(y, u)
        used = u[list(self._program.feedthrough)]
        self._status, self._halfway = Status(status) | self._clipped(y, used), True
        return self._outputs(z)

    def predict(self, values: Values) -> None:
        """The second half, with the inputs that act from this step to the next."""
        u = self._read(values, self._program.inputs)
        status = Status(self._calls.predict(u)) | self._clipped(u)
        self._status, self._halfway = status | self._status if self._halfway else status, False

    def polled(self) -> bool:
        """Whether any node uses the frame that `send` gives now."""
        return self._calls.polled()

    def send(self) -> bytes:
        """The frame for the next step."""
        return self._calls.send()

    def polls(self) -> str | None:
        """The neighbour whose frame the next step polls, if any."""
        sender = self._calls.polls()
        return None if sender < 0 else self._network.nodes[sender].name

    def seed(self, states: Values) -> None:
        """Start from this estimate, settled. A state that is left out is at its operating point."""
        signals = self._program.states
        self._calls.seed(self._read(states, signals, [s.name for s in signals], "state"))
        self._halfway = False

    def set_step(self, step: int) -> None:
        """Set the step counter, for a network with a time base of its own."""
        if not isinstance(step, int | np.integer) or step < 0:
            raise InputError(f"a step is a whole number from 0, not {step!r}")
        self._calls.set_step(operator.index(step) % self._program.schedule.wrap)

    def close(self) -> None:
        """Free its library or interpreter now, rather than when it is collected."""
        self._closer()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def _calls(self) -> Calls:
        if not self._closer.alive:
            raise InputError(f"node {quote(self.name)} is closed; open it again")
        return self._own_calls

    def _read(
        self,
        values: Values,
        signals: Sequence[Signal],
        known: Collection[str] | None = None,
        kind: str = "sensor or input",
    ) -> Raw:
        if not hasattr(values, "keys"):
            raise InputError(f"give a dictionary by {kind} name, not {type(values).__name__}")
        given, program = dict(values), self._program
        for name in given:
            if name not in (known or self._signals):
                own = known or [signal.name for signal in (*program.sensors, *program.inputs)]
                raise InputError(
                    f"node {quote(self.name)} has no {kind} {quote(str(name))}; "
                    + suggestion(str(name), own)
                )
        return to_raw(program.number, signals, [_number(given, s.name) for s in signals])

    def _clipped(self, *vectors: Raw) -> Status:
        number = self._program.number
        ends = number.fixed and any(number.highest in map(abs, v.tolist()) for v in vectors)
        return Status.SATURATED if ends else Status(0)

    def _outputs(self, z: Raw) -> dict[str, float]:
        signals = self._program.outputs
        real = to_real(self._program.number, signals, z).tolist()
        return {signal.name: value for signal, value in zip(signals, real, strict=True)}


def _number(values: Values, name: str) -> float:
    value = values.get(name)
    try:
        return math.nan if value is None else float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{quote(name)} must be a number or None, not {value!r:.60}") from None
