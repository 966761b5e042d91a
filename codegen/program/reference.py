"""The bit-true interpreter of a Program, with the same calls as the generated code.

A missed value is the lowest integer, or a float that is not finite once its offset is taken off.
`correct` is:

1. Inputs. Each u of `feedthrough` that is not missed replaces its entry of the vector `u`.
2. The clock counts the step. At a poll, `expected` is taken from x.
3. The stage for `innovation`. The row of a sample that is missed or outside its valid range is
   zero and never saturates. Health judges the others, and one that it rejects becomes zero too.
4. If a frame is due, its slot is worked out, or is zero without a frame that Health lets it use.
5. Each gain that Health chose acts on x: the sensors' in order, then the link's. The stages that
   follow read that innovation as zero; that slot becomes zero, and counts as a frame missed.
6. The other stages up to z.
7. Guard, in float only. If an entry of `innovation`, the slot just worked out, `corrected` or z is
   not finite, the node is reset, z is its offsets, and `predict` runs no stage.

`predict` takes all inputs and runs the remaining stages. It resets a float node whose x is not
finite. If a poll comes next and the node has listeners, values that would clip raise SATURATED.

A half that the caller leaves out runs first, with every value missed, and adds its flags.
"""

import numpy as np

from ..protocol import frames
from ..protocol.frames import Frame, Receipt
from ..protocol.inbox import Inbox, Turn
from ..protocol.wire import Mark
from .arithmetic import Arithmetic
from .health import Health
from .numbers import Raw
from .program import Program, Stage, Status
from .sources import Phase


class ReferenceNode:
    """One node. Signals go in and out as arrays of the number format's dtype."""

    def __init__(self, program: Program) -> None:
        self.program, self._number = program, program.number
        self._sums = Arithmetic(program)
        self._vectors = self._sums.vectors
        self.init()

    def init(self) -> None:
        """Start at the operating point, at step 0."""
        program = self.program
        self._inbox, self._health = Inbox(program.schedule, program.wire.short), Health(program)
        self._vectors["u"] = np.zeros(len(program.inputs), self._sums.dtype)
        self._missed = [False] * len(program.sensors)
        self._halfway = False
        self._clear()

    @np.errstate(all="ignore")
    def seed(self, x: Raw) -> None:
        """Start from this estimate, settled. A missed value stands for its operating point."""
        self._clear()
        values, missed = self._sums.take("x", x)
        self._vectors["x"] = np.where(missed, 0, values)
        self._health.seed()
        self._inbox.age, self._halfway = self.program.schedule.old, False

    def open_gate(self, sensor: int) -> None:
        """Let its samples through, until one is within the gate."""
        self._health.open_gate(sensor)

    def overwrite_state(self, x: Raw) -> None:
        """Replace the vector `x` as it is stored, with no operating point taken off."""
        self._vectors["x"] = x.astype(self._sums.dtype)

    def set_step(self, step: int) -> None:
        """Set the step counter, and with it the place in the polling cycle."""
        self._inbox.set_step(step)
        self._heed_clock()

    def polls(self) -> int:
        """The id of the node that the next step polls, or -1."""
        slot = self.program.schedule.slot(self._inbox.step)
        return -1 if slot is None else self.program.schedule.neighbours[slot]

    def polled(self) -> bool:
        """Whether any node uses the frame that `send` gives now."""
        return self.program.schedule.polled(self._inbox.step)

    def missed(self, sensor: int) -> bool:
        """Whether the last step flagged this sensor, as overdue or as rejected."""
        return self._missed[sensor]

    @np.errstate(all="ignore")
    def send(self) -> bytes:
        """The frame for the next step. Between the halves it is UNFIT, and its values are zero."""
        program, inbox = self.program, self._inbox
        values, clipped = self._sums.values()
        mark = max(self._health.mark(), Mark.DOUBT * clipped)
        if self._halfway and program.wire.marked:
            values, mark = np.zeros_like(values), Mark.UNFIT
        young = inbox.age < program.schedule.youth
        return frames.pack(program, Frame(program.schedule.node, inbox.step, values, mark, young))

    def receive(self, frame: bytes) -> Receipt:
        """Take any bytes, and say what became of them."""
        content = frames.decode(self.program, frame)
        receipt = content if isinstance(content, Receipt) else self._inbox.offer(content)
        self._heed_clock()
        return receipt

    def memory(self) -> dict[str, Raw]:
        """The vectors of `Program.memory`."""
        program = self.program
        return {n: self._vectors[n].astype(program.memory_type(n)) for n in program.memory}

    @np.errstate(all="ignore")
    def step(self, y: Raw, u: Raw) -> tuple[Raw, Status]:
        """Both halves: the estimate of z, and the flags.

        With `summed_guard`, a float node is also reset if x, z and `innovation`, summed in that
        order, are not finite. Any reset then makes z its offsets.
        """
        z, status = self.correct(y, u)
        status |= self.predict(u)
        if self.program.summed_guard and not self._number.fixed:
            total = np.cumsum(np.concatenate([self._vectors["x"], z, self._vectors["innovation"]]))
            if self._was_reset or not np.isfinite(total[-1]):
                return self._sums.offsets["z"].copy(), status | self._reset()
        return z, status

    @np.errstate(all="ignore")
    def correct(self, y: Raw, u: Raw | None = None) -> tuple[Raw, Status]:
        """The first half of a step. Without u, the inputs that it needs are missed."""
        program, vectors = self.program, self._vectors
        status = self.predict(self._nothing(len(program.inputs))) if self._halfway else Status(0)
        self._sums.clipped, self._halfway, self._was_reset = False, True, False
        status |= self._take_inputs(u, program.feedthrough)
        turn = self._inbox.advance()
        if turn.polled is not None:
            self._expect(turn.polled)
        flags, phases = self._measure(y)
        watched = [vectors["innovation"], self._compare(turn)]
        self._steady = vectors["innovation"].copy()
        for sensor, phase in phases.items():
            self._sums.apply(phase, vectors["innovation"][[sensor]])
            self._steady[sensor] = 0
        if self._link_phase:
            self._sums.apply(self._link_phase, watched[-1])
        status |= turn.status | flags | self._health.count_step()
        self._run(program.halves[0])
        z = vectors["z"]
        if not np.isfinite(np.concatenate([*watched, vectors["corrected"], z])).all():
            z, status = self._sums.offsets["z"], status | self._reset()
        return z.astype(self._number.dtype), status | Status(Status.SATURATED * self._sums.clipped)

    @np.errstate(all="ignore")
    def predict(self, u: Raw) -> Status:
        """The second half."""
        program, schedule = self.program, self.program.schedule
        status = Status(0)
        if not self._halfway:
            status = self.correct(self._nothing(len(program.sensors)), u)[1]
        self._sums.clipped = self._halfway = False
        status |= self._take_inputs(u, range(len(program.inputs)))
        if not self._was_reset:
            self._run(program.halves[1])
        if not np.isfinite(self._vectors["x"]).all():
            status |= self._reset()
        if schedule.listeners and self._inbox.step % schedule.poll_every == 0:
            self._sums.clipped |= self._sums.values()[1]
        return status | Status(Status.SATURATED * self._sums.clipped)

    def _nothing(self, count: int) -> Raw:
        number = self._number
        return np.full(count, number.lowest if number.fixed else np.nan, number.dtype)

    def _take_inputs(self, u: Raw | None, which: range | tuple[int, ...]) -> Status:
        stored = self._vectors["u"]
        values, missed = self._sums.take("u", self._nothing(len(stored)) if u is None else u)
        fresh = [i for i in which if not missed[i]]
        stored[fresh] = values[fresh]
        return Status.INPUT_HELD if len(fresh) < len(which) else Status(0)

    def _expect(self, slot: int) -> None:
        comparison = self.program.comparisons[slot]
        if comparison.expect:
            self._sums.run(comparison.expect)
        else:
            self._vectors["expected"] = self._vectors["x"][list(comparison.columns)]

    def _measure(self, y: Raw) -> tuple[Status, dict[int, Phase]]:
        program, status = self.program, Status(0)
        phases: dict[int, Phase] = {}
        if not program.sensors:
            return status, {}
        self._vectors["y"], absent = self._sums.take("y", y)
        given = np.asarray(y, self._number.dtype).tolist()
        valid = [
            not missed and (not source.valid or source.valid[0] <= sample <= source.valid[1])
            for source, sample, missed in zip(program.sampling, given, absent, strict=True)
        ]
        innovation = self._sums.saturate(np.where(valid, self._sums.evaluate(program.stages[0]), 0))
        for i, value in enumerate(innovation.tolist()):
            flag = Status.SAMPLE_REJECTED
            if valid[i]:
                used, phase = self._health.sample(i, value)
                phases |= {i: phase} if phase else {}
                innovation[i], flag = (value, Status(0)) if used else (0, flag)
            else:
                overdue = self._health.no_sample(i)
                flag = Status(Status.SAMPLE_MISSED * overdue) if absent[i] else flag
            self._missed[i], status = bool(flag), status | flag
        self._vectors["innovation"] = innovation
        return status, phases

    def _compare(self, turn: Turn) -> Raw:
        """The difference from the frame that is due, if one is used."""
        difference = np.zeros(0, self._sums.dtype)
        self._fresh, self._link_phase = None, None
        if turn.due is None:
            return difference
        comparison, name = self.program.comparisons[turn.due], f"slot{turn.due}"
        self._vectors[name] = np.zeros_like(self._vectors[name])
        used, phase = self._health.frame(turn.due, turn.frame.mark if turn.frame else None)
        if turn.frame and used:
            heard = turn.frame.values[list(comparison.picks)].astype(self._sums.dtype)
            difference = self._sums.saturate(heard * comparison.unit - self._vectors["expected"])
            if phase:
                self._link_phase = phase
            else:
                self._fresh, self._vectors[name] = turn.due, difference
        return difference

    def _run(self, stages: tuple[Stage, ...]) -> None:
        reported, self._vectors["innovation"] = self._vectors["innovation"], self._steady
        for stage in stages:
            acts = stage.slot is None or self.program.hold or stage.slot == self._fresh
            if acts and stage.target != "innovation":
                self._sums.run(stage)
        self._vectors["innovation"] = reported

    def _heed_clock(self) -> None:
        if self._inbox.overtaken:
            self._inbox.overtaken = False
            self._health.take_over()
        if self._inbox.shifted:
            self._inbox.shifted = False
            self._health.shift()

    def _clear(self) -> None:
        self._sums.clear()
        self._inbox.forget_poll()

    def _reset(self) -> Status:
        self._clear()
        self._health.reset()
        self._was_reset = True
        return Status.RESET | Status(Status.SETTLING * bool(self.program.settling))
