"""The reference for a node's clock and neighbour buffer: which frame counts at which step.

A frame's lead is how far its step is ahead of this node's. It is on time from a lead of `latency`
down to 1 - `latency`: with a latency of 1, for this step or the next.
"""

from dataclasses import dataclass, replace

from ..program.program import Status
from .frames import Frame, Receipt
from .schedule import Schedule
from .wire import Mark

SILENT_POLLS = 4
"""A neighbour is silent after so many of its polls were missed in a row."""
VOTES = 3
"""So many frames in a row on another clock show that the clock is real, and not a late frame."""
MOST_LAG = 16
"""A node waits for a silent neighbour whose counter is at most so many steps behind."""
STRAIN = 32
"""What a near miss adds to a link's strain. A frame on time takes 1 off."""
STRAINED = 2 * STRAIN
"""Above this the misses are no accident, but show that the two clocks are a few steps apart."""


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
    strain: int = 0
    """At most STRAINED + STRAIN."""

    def vote(self, stamp: int, lead: int, schedule: Schedule) -> bool:
        """Count a frame that is `lead` steps ahead. True if it is on the clock that is believed."""
        believed, spread = self.votes >= VOTES, 2 * schedule.latency - 1
        apart = (lead - self.offset + schedule.latency - 1) % schedule.wrap
        if believed and apart <= spread:
            self.votes = VOTES
        elif believed and self.votes < 2 * VOTES:
            self.votes += 1
        elif self.votes == 0 or apart >= spread:
            self.offset, self.votes = lead, 1
        elif stamp != self.seen:
            self.votes += 1
        self.seen = stamp
        return self.votes == VOTES


@dataclass(frozen=True)
class Turn:
    """What the radio brings to one step."""

    polled: int | None
    """The slot polled now."""
    due: int | None
    """The slot whose frame acts now, polled `latency` - 1 steps ago."""
    frame: Frame | None
    status: Status


class Inbox:
    """Holds the frames for two polls, since a neighbour may step first."""

    def __init__(self, schedule: Schedule, short: bool = False) -> None:
        self._schedule, self._short = schedule, short
        self._peers = [_Peer(taken=schedule.wrap) for _ in schedule.neighbours]
        self._boxes: list[Frame | None] = [None, None]
        self._pending: int | None = None
        self._joining = bool(schedule.neighbours)
        self.step = 0
        self.age = 0
        """Steps since the start. It stops at `Schedule.old`; seeding or a takeover put it there."""
        self.overtaken = False
        """The network was found to have started first. The node clears this as it takes over."""
        self.shifted = False
        """Near misses have moved the clock. The node clears this as it begins to doubt."""

    def set_step(self, step: int) -> None:
        """The caller's jump. Only a short frame can say that its sender is young at any step."""
        self._jump(step)
        if not self._short and self.age < self._schedule.old and self.step > self.age + MOST_LAG:
            self.age, self.overtaken = self._schedule.old, True

    def forget_poll(self) -> None:
        """The estimate was replaced, so a poll that awaits its frame is void, and not missed."""
        self._pending = None

    def offer(self, frame: Frame) -> Receipt:
        """Take a neighbour's frame."""
        schedule, stamp = self._schedule, frame.step
        slot = schedule.neighbours.index(frame.sender)
        peer = self._peers[slot]
        outgrown = frame.young and self.age == schedule.old
        if stamp is None:
            # It stands in for a counted frame only while those do not fit this node's clock.
            if slot not in schedule.foreign or not (peer.votes or peer.strain):
                return Receipt.NOT_POLLED
            lead: int | None = self._by_arrival()
        elif stamp == peer.taken:
            return Receipt.DUPLICATE
        else:
            self._join(peer, stamp, frame.young)
            young = frame.young if self._short else stamp < schedule.youth
            restarted = outgrown or (young and stamp + schedule.latency + 1 < self.step)
            lead = self._time(slot, stamp, restarted)
        if lead is None:
            return Receipt.STALE
        due = (self.step + lead) % schedule.wrap
        if schedule.slot(due) != slot:
            return Receipt.NOT_POLLED
        if lead < 0 and self._pending is None:
            return Receipt.STALE
        box = due // schedule.poll_every & 1
        if self._boxes[box] is not None:
            return Receipt.DUPLICATE
        self._boxes[box] = replace(frame, mark=Mark.UNFIT) if outgrown else frame
        peer.taken = schedule.wrap if stamp is None else stamp
        peer.missed, self._joining = 0, False
        return Receipt.ACCEPTED

    def advance(self) -> Turn:
        """Count one step."""
        schedule, status = self._schedule, Status.JOINING if self._joining else Status(0)
        polled, due, frame = schedule.slot(self.step), None, None
        poll, rest = divmod(self.step, schedule.poll_every)
        if polled is not None:
            self._pending = polled
        if rest == schedule.latency - 1:
            due, frame = self._pending, self._boxes[poll & 1]
            self._pending = self._boxes[poll & 1] = None
        if due is not None and frame is None:
            status |= Status.POLL_MISSED
            self._peers[due].missed = min(self._peers[due].missed + 1, SILENT_POLLS)
        if any(peer.missed == SILENT_POLLS for peer in self._peers):
            status |= Status.NEIGHBOUR_SILENT
        self.step, self.age = (self.step + 1) % schedule.wrap, min(self.age + 1, schedule.old)
        return Turn(polled, due, frame, status)

    def _join(self, peer: _Peer, stamp: int, young: bool) -> None:
        """A node that has just started takes up the count of one that started before it."""
        schedule, margin = self._schedule, self._schedule.latency + 1
        astray = self._on_time(stamp - self.step) is None
        # One whose radio was down since its start takes over whenever it first hears a neighbour.
        unheard = self._joining and astray and schedule.youth > 0
        elder = self._short and not young and (unheard or self.age + margin < schedule.youth)
        new = unheard or (astray and self.age < schedule.old)
        late = elder or (new and stamp > self.step + margin)
        if late:
            # Were it to pass for old in a young network, the others would take over from it.
            self.age = min(max(self.age, stamp), schedule.old) if young else schedule.old
            self.overtaken = True
        behind = (late and astray) or (self._joining and (stamp > self.step + 1 or late))
        if behind and (stamp - self.step) % schedule.wrap > 1:
            self._follow(peer, stamp)

    def _time(self, slot: int, stamp: int, restarted: bool) -> int | None:
        """The frame's lead, or None if it is stale. The clock may jump."""
        schedule, peer = self._schedule, self._peers[slot]
        ahead = (stamp - self.step) % schedule.wrap
        lead, foreign = self._on_time(ahead), slot in schedule.foreign
        # No delay explains a lead above 1, and only the follower's clock can mend it.
        if lead is not None and (lead <= 1 or slot != schedule.clock_slot):
            peer.votes, peer.strain = 0, max(peer.strain - 1, 0)
            return self._by_arrival() if foreign and peer.strain > STRAIN else lead
        # A neighbour that has restarted must come to this node's clock, or settle first.
        if restarted:
            return None
        overdue = schedule.wrap - ahead - (schedule.latency - 1)
        if ahead <= schedule.reach or overdue <= schedule.reach:
            peer.strain = min(peer.strain, STRAINED) + STRAIN
            if foreign:
                return self._by_arrival()
            if peer.strain > STRAINED:
                self._jump(stamp if ahead <= schedule.reach else self.step - overdue)
                self.shifted = True
            return self._on_time(stamp - self.step)
        if not peer.vote(stamp, ahead, schedule):
            return None
        # A neighbour just behind misses every poll and cannot tell, so wait for it.
        lagging = peer.missed == SILENT_POLLS and schedule.wrap - peer.offset <= MOST_LAG
        if slot == schedule.clock_slot or lagging:
            self._follow(peer, self.step + peer.offset)
            peer.votes = 0
            return self._on_time(stamp - self.step)
        return self._on_time(ahead - peer.offset)

    def _on_time(self, ahead: int) -> int | None:
        latency = self._schedule.latency
        lead = (ahead + latency - 1) % self._schedule.wrap - (latency - 1)
        return lead if lead <= latency else None

    def _by_arrival(self) -> int:
        """For a sender that transmits at every step: the first frame after a poll counts."""
        since = self.step % self._schedule.poll_every
        return -since if since < self._schedule.latency else 0

    def _follow(self, peer: _Peer, stamp: int) -> None:
        """The frame may have taken the whole latency, so assume that it did. The node is then
        ahead, never behind, and steps back as soon as later frames come too late."""
        self._jump(stamp + self._schedule.latency - 1)
        peer.strain = STRAINED * (self._schedule.latency > 1)

    def _jump(self, step: int) -> None:
        step %= self._schedule.wrap
        # Firmware with a time base of its own may set the same step again while a frame is awaited.
        if step != self.step or self._schedule.latency == 1:
            self._boxes, self._pending = [None, None], None
        self.step, self._joining = step, False
