"""Requests and replies over a line that loses, damages and repeats bytes."""

import secrets

from ...design.errors import CheckError
from .lines import Line
from .protocol import REFUSED, REPLY, Message, Refusal, Request, pack, unpack

FIRST_WAIT = 0.2
"""Seconds before a request is sent again."""
LONGEST_WAIT = 1.0
QUIET = 0.05
"""After a damaged packet, so many seconds of silence are enough to ask again."""
LONGEST_PACKET = 1 << 20

_REFUSALS: dict[int, str] = {
    Refusal.NOT_GREETED: "the device was reset, and has lost its state; check its power and "
    "watchdog",
    Refusal.OUT_OF_ORDER: "the device got a request out of order; is another program on the port?",
    Refusal.MALFORMED: "the device could not take a request; flash this build's image again",
}


class Link:
    """One request at a time, repeated until it is answered. The device carries it out once."""

    def __init__(self, line: Line, timeout: float, baud: int, boot_wait: float = 0.0) -> None:
        """Nothing is sent for `boot_wait` seconds from now."""
        self._silent_until = line.clock() + boot_wait
        self._line, self._timeout, self._byte_time = line, timeout, 10 / baud
        # A reply left over from an earlier run must not pass for one of ours.
        self._sequence = secrets.randbits(16)
        self._partial = b""
        self.retries = 0

    def exchange(self, kind: Request, payload: bytes, reply_size: int, work: float) -> bytes:
        """The reply's payload. It has about `reply_size` bytes, and may take `work` seconds."""
        while self._line.clock() < self._silent_until:
            self._line.read()
        self._sequence = (self._sequence + 1) & 0xFFFF
        request = Message(kind, self._sequence, payload)
        wire = pack(request)
        travel = (len(wire) + reply_size) * self._byte_time
        wait, now = FIRST_WAIT, self._line.clock()
        give_up, again = now + travel + work + self._timeout, now + travel + wait
        heard, last_byte, echoed, damaged = 0, now, False, False
        self._line.write(wire)
        while True:
            data = self._line.read()
            heard += len(data)
            for message in self._messages(data):
                if message is None:
                    damaged = True
                elif message.sequence == request.sequence and message.kind == kind | REPLY:
                    return message.payload
                elif message.sequence == request.sequence and message.kind == REFUSED:
                    reason = message.payload[0] if message.payload else 0
                    raise CheckError(_REFUSALS.get(reason, f"the device refused (code {reason})"))
                echoed |= message == request
            now = self._line.clock()
            if now > give_up:
                raise CheckError(self._silence(kind, heard, echoed))
            if data:
                last_byte = now
            if now > again or (damaged and now > last_byte + QUIET):
                wait = self._next_wait(kind, wait, give_up - now)
                again, damaged = now + travel + wait, False
                self.retries += 1
                self._line.write(wire)

    def _next_wait(self, kind: Request, wait: float, left: float) -> float:
        """Greetings pause ever longer, since an Arduino Mega's boot loader stays until 5 s after
        the last byte that it got. The last greeting still goes out shortly before the time is up.
        """
        if kind == Request.HELLO:
            return min(3 * wait, max(left - LONGEST_WAIT, LONGEST_WAIT))
        return min(2 * wait, LONGEST_WAIT)

    def _messages(self, data: bytes) -> list[Message | None]:
        *packets, rest = (self._partial + data).split(b"\0")
        self._partial = rest[-LONGEST_PACKET:]
        return [unpack(packet) for packet in packets if packet]

    def _silence(self, kind: Request, heard: int, echoed: bool) -> str:
        if echoed:
            advice = "the line only echoes what is sent"
        elif heard:
            advice = f"{heard:,} bytes came that were not one; check the baud rate and the firmware"
        elif kind == Request.HELLO:
            advice = (
                "check the cable, and that the device runs an image from `estimesh package`; "
                "a slow boot loader needs a longer --boot-wait"
            )
        else:
            advice = "the device hung, or the cable is unplugged"
        return f"no reply within {self._timeout:g} s: {advice}"
