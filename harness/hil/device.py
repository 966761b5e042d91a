"""A node on the far side of a link."""

import time
from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ...codegen.program.numbers import Raw
from ...codegen.program.program import NetworkProgram, Program
from ...codegen.selftest import plan_trials
from ...design.errors import CheckError
from ..engines.node import Reply
from . import protocol
from .link import Link
from .protocol import Identity, Request

_SLOW_PRODUCT = 50e-6
"""Seconds per multiplication on a slow device. A large node gets that on top of the timeout."""


class DeviceNode:
    """A Node that costs one round trip per step. `greet` comes first."""

    def __init__(self, program: Program, link: Link) -> None:
        self.program, self.link = program, link
        self.round_trips = array("d")
        """Seconds from each step's first request to its reply."""
        outputs = len(program.outputs) * program.number.dtype.itemsize
        self._reply_size = protocol.state_size(program) + outputs
        plan = plan_trials(program)
        self._step_time = _SLOW_PRODUCT * len(program.states) * plan.values
        self._self_test_time = self._step_time * plan.all_steps

    def greet(self, network: NetworkProgram) -> Identity:
        """Refuse a device that holds another design or node."""
        with self._named_errors():
            identity = protocol.read_identity(self._ask(Request.HELLO, bytes([protocol.VERSION])))
            if identity.fingerprint != network.fingerprint:
                raise CheckError(
                    "the device holds another design or number format: its fingerprint is "
                    f"{identity.fingerprint:08x}, and this build's is {network.fingerprint:08x}; "
                    "package this build and flash it"
                )
            if identity.node != self.program.schedule.node:
                names = {program.schedule.node: program.name for program in network.nodes}
                raise CheckError(
                    f'the device holds node "{names.get(identity.node, identity.node)}"; '
                    "flash the right image, or name that node"
                )
        return identity

    def start(self, step: int | None = None, seed: Raw | None = None) -> Reply:
        request = protocol.start_request(self.program, step, seed)
        with self._named_errors():
            return protocol.read_start(self.program, self._ask(Request.START, request))

    def step(self, frames: Sequence[bytes], y: Raw, u: Raw) -> Reply:
        return self._advance(Request.STEP, frames, y, u)

    def halves(self, frames: Sequence[bytes], y: Raw, u: Raw, chosen: Raw) -> Reply:
        return self._advance(Request.HALVES, frames, y, u, chosen)

    def _advance(self, kind: Request, frames: Sequence[bytes], *signals: Raw) -> Reply:
        request = protocol.step_request(self.program, frames, *signals)
        with self._named_errors():
            began = time.perf_counter()
            payload = self._ask(kind, request)
            self.round_trips.append(time.perf_counter() - began)
            return protocol.read_step(self.program, len(frames), payload)

    def _ask(self, kind: Request, payload: bytes) -> bytes:
        work = self._self_test_time if kind == Request.HELLO else self._step_time
        return self.link.exchange(kind, payload, self._reply_size, work)

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except CheckError as error:
            raise CheckError(f'node "{self.program.name}": {error}') from None
