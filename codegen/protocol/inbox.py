"""The reference for a node's clock and neighbour buffer: which frame counts at which step."""

from dataclasses import dataclass

from ..program.numbers import Raw
from ..program.program import Status
from .frames import Receipt
from .schedule import Schedule

SILENT_POLLS = 4
"""A neighbour is silent after so many of its polls were missed in a row."""
VOTES = 3
"""So many frames in a row on another clock show that the clock is real, and not a late frame."""
MOST_LAG = 16
"""A node waits for a silent neighbour whose counter is at most so many steps behind."""


@dataclass
class _Peer:
    taken: int
    """Step of the last frame accepted."""
    seen: int = 0
    """Step of the last frame on another clock."""
    offset: int = 0
    """How far that clock is ahead."""
    votes: int = 0
    """Up to VOTES, frames in a row that agreed on it. Beyond, frames in a row that did not."""
    missed: int = 0

    def vote(self, stamp: int, lead: int, wrap: int) -> bool:
        """Count a frame that is `lead` steps ahead. True if it is on the clock that is believed."""
        believed = self.votes >= VOTES
        if believed and (lead - self.offset) % wrap <= 1:
            self.votes = VOTES
        elif believed and self.votes < 2 * VOTES:
            self.votes += 1
        elif self.votes == 0 or lead != self.offset:
            self.offset, self.votes = lead, 1
        elif stamp != self.seen:
            self.votes += 1
        self.seen = stamp
        return self.votes == VOTES


class Inbox:
    """Holds the frames for this step and the next, since a neighbour may step first."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._peers = [_Peer(taken=schedule.wrap) for _ in schedule.neighbours]
        self._boxes: list[Raw | None] = [None, None]
        self._joining = bool(schedule.neighbours)
        self.step = 0

    def set_step(self, step: int) -> None:
        """Jump to a step, dropping any frame that waits."""
        self.step = step % self._schedule.wrap
        self._boxes = [None, None]
        self._joining = False

    def offer(self, slot: int, stamp: int, x: Raw) -> Receipt:
        """Take a neighbour's estimate, sent for use at step `stamp` of its own clock."""
        peer, wrap = self._peers[slot], self._schedule.wrap
        if stamp == peer.taken:
            return Receipt.DUPLICATE
        if self._joining and stamp > self.step + 1:
            self.set_step(stamp)
        lead = (stamp - self.step) % wrap
        if lead <= 1:
            peer.votes = 0
        else:
            if not peer.vote(stamp, lead, wrap):
                return Receipt.STALE
            lead = (lead - peer.offset) % wrap
            # A neighbour just behind misses every poll and cannot tell, so wait for it.
            lagging = peer.missed == SILENT_POLLS and wrap - peer.offset <= MOST_LAG
            if slot == self._schedule.clock_slot or lagging:
                self.set_step(self.step + peer.offset)
                peer.votes = 0
        due = (self.step + lead) % wrap
        if self._schedule.slot(due) != slot:
            return Receipt.NOT_POLLED
        if self._boxes[due & 1] is not None:
            return Receipt.DUPLICATE
        self._boxes[due & 1] = x
        peer.taken, peer.missed, self._joining = stamp, 0, False
        return Receipt.ACCEPTED

    def advance(self) -> tuple[int | None, Raw | None, Status]:
        """Count one step. Returns the slot that it polls, the frame if one came, and the flags."""
        slot = self._schedule.slot(self.step)
        frame, self._boxes[self.step & 1] = self._boxes[self.step & 1], None
        status = Status.JOINING if self._joining else Status(0)
        if slot is not None and frame is None:
            status |= Status.POLL_MISSED
            self._peers[slot].missed = min(self._peers[slot].missed + 1, SILENT_POLLS)
        if any(peer.missed == SILENT_POLLS for peer in self._peers):
            status |= Status.NEIGHBOUR_SILENT
        self.step = (self.step + 1) % self._schedule.wrap
        return slot, frame, status
