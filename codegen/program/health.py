"""The reference for which samples and frames a node uses, with which gain, and when it doubts.

All of it is idle once the three countdowns are zero, every count has stopped, and each sample and
plain frame comes on its beat.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from ..protocol.inbox import SILENT_POLLS
from ..protocol.wire import Mark
from .program import Program, Status
from .sources import Phase, Settling, Source

MOST_REJECTED = 4
"""So many samples in a row beyond the gate are a jump that lasts."""
MOST_RESTARTS = 4
"""So often in one start-up, a sample beyond the open gate sends a sensor back to its first gain."""


@dataclass
class _Track:
    source: Source
    count: int = 0
    """Samples or frames used."""
    gap: int = 1
    """Turns from the last one used to the next turn."""
    first: bool = True
    """A sensor's next sample has none before it, so its gap says nothing."""
    rejected: int = MOST_REJECTED
    """Samples in a row beyond the gate. At MOST_REJECTED it opens, and restarts count on."""
    mark: int = Mark.PLAIN
    """Of a link's last frame used."""


class Health:
    """Counts, gaps and countdowns. A countdown is only ever raised, and falls by one each step."""

    def __init__(self, program: Program) -> None:
        self._program, self._steps = program, program.settling or Settling(0, 0)
        self._sensors = [_Track(source) for source in program.sampling]
        self._links = [_Track(comparison.source) for comparison in program.comparisons]
        self._taking_over = self._jumped = False
        self._settling, self._doubt, self._unfit = self._steps.start_steps, 0, 0

    def seed(self) -> None:
        """End the start-up and all doubt, and close the gates."""
        self._sensors = [_Track(t.source, t.source.counted, rejected=0) for t in self._sensors]
        self._links = [_Track(t.source, t.source.counted) for t in self._links]
        self._taking_over = False
        self._settling = self._doubt = self._unfit = 0

    def open_gate(self, sensor: int) -> None:
        """For the self-test, whose random samples would never reach a gain."""
        self._sensors[sensor].rejected = MOST_REJECTED

    def take_over(self) -> None:
        """The network started before this node: its links begin again, with their other gains."""
        for track in self._links:
            track.count = 0
        self._taking_over = True
        self._unfit = self._steps.takeover_steps
        self._settle(self._unfit)

    def shift(self) -> None:
        """The clock has moved, so frames were or will be compared with another step's estimate."""
        self._distrust(self._steps.start_steps)

    def reset(self) -> None:
        """The estimate was thrown away, which is as good as a reboot."""
        self._start_again()
        self.take_over()

    def mark(self) -> int:
        """For the node's next frame."""
        if self._unfit or self._doubt:
            return Mark.UNFIT if self._unfit else Mark.DOUBT
        heard = zip(self._program.comparisons, self._links, strict=True)
        return max((c.relay[track.mark - 1] for c, track in heard if track.mark), default=0)

    def no_sample(self, sensor: int) -> bool:
        """A sensor's turn brought nothing that is used. True if a sample is overdue."""
        track = self._sensors[sensor]
        overdue = track.gap >= track.source.period
        self._wait(track)
        return overdue

    def sample(self, sensor: int, innovation: float) -> tuple[bool, Phase | None]:
        """A sample within its valid range: whether it is used, and the gain if not the steady."""
        track = self._sensors[sensor]
        source = track.source
        phase = None if track.first else _covering(source.late, track.gap)
        phase = phase or _covering(source.startup, track.count)
        gate = phase.gate if phase else source.gate
        if gate is not None:
            beyond = abs(innovation) > gate
            if beyond and track.rejected < MOST_REJECTED:
                track.rejected += 1
                self._jumped |= track.rejected == MOST_REJECTED
                self._wait(track)
                return False, None
            if beyond:
                self._distrust(self._steps.jump_steps)
                # This sample or an earlier one is wild. The first gain forgets the earlier ones,
                # where a later gain would take the difference for a steep slope.
                starting = phase and track.count < source.counted
                if starting and track.rejected < MOST_REJECTED + MOST_RESTARTS:
                    track.rejected, track.count = track.rejected + 1, 0
                    phase = _covering(source.startup, 0) or phase
            elif track.count == source.counted:
                # An error that only a wider gate let through takes more samples to die down.
                track.rejected = MOST_REJECTED * (abs(innovation) > (source.gate or 0))
        self._use(track, self._steps.start_steps)
        track.first = False
        return True, phase

    def frame(self, slot: int, mark: int | None) -> tuple[bool, Phase | None]:
        """The same for a link's turn, with the mark of its frame if one came."""
        track, phase = self._links[slot], None
        source, used = track.source, mark is not None and mark != Mark.UNFIT
        if mark is not None and used:
            phase = _covering(source.takeover if self._taking_over else source.startup, track.count)
            steps = self._steps
            self._use(track, steps.takeover_steps if self._taking_over else steps.start_steps)
            track.mark = mark
        else:
            if track.gap >= SILENT_POLLS:
                track.mark = Mark.PLAIN
            self._wait(track)
        # The sender doubts for as long as the whole network needs, so this need not outlast it.
        if track.mark:
            self._settle(min(source.period, source.doubt_steps))
        return used, phase

    def count_step(self) -> Status:
        """After all turns of a step: SETTLING or nothing."""
        if self._jumped:
            # In a network that is already upset, start-up gains would set off one another's gates.
            if not self._settling:
                self._start_again()
            self._jumped = False
            self._distrust(self._steps.jump_steps)
        status = Status.SETTLING if self._settling else Status(0)
        self._settling, self._doubt, self._unfit = (
            max(left - 1, 0) for left in (self._settling, self._doubt, self._unfit)
        )
        return status

    def _start_again(self) -> None:
        for track in self._sensors:
            track.count, track.first, track.rejected = 0, True, MOST_REJECTED
        for track in self._links:
            track.count = 0
        self._taking_over = self._jumped = False

    def _use(self, track: _Track, steps: int) -> None:
        if track.count < track.source.counted:
            track.count += 1
            # A source that starts late, or loses some, settles that much later.
            self._settle(steps + 1 - track.count * track.source.period)
        track.gap = 1

    def _wait(self, track: _Track) -> None:
        source = track.source
        if source.patience is not None and track.gap >= source.patience:
            # Start-up gains that fall out of step leave a first error to the slower steady ones.
            starting = track.count < source.counted
            self._distrust(max(source.doubt_steps, self._steps.jump_steps * starting))
        track.gap = min(track.gap + 1, source.longest)

    def _settle(self, steps: int) -> None:
        self._settling = max(self._settling, steps)

    def _distrust(self, steps: int) -> None:
        self._doubt = max(self._doubt, steps)
        self._settle(steps)


def _covering(phases: Sequence[Phase], count: int) -> Phase | None:
    return next((phase for phase in phases if phase.start <= count < phase.stop), None)
