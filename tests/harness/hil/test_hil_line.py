"""`estimesh hil` with a packaged image on a line that misbehaves, and on real ports."""

import socket
import threading
from dataclasses import replace

import numpy as np
import pytest

from estimesh.harness.hil.protocol import pack, unpack
from support.devices import (
    FunctionLine,
    UnpluggedError,
    answer,
    function_on_pty,
    hil_on_line,
    hil_on_port,
    serve,
)

STEPS = 40
START_AND_HELLO = 2


@pytest.fixture
def run(tclab, power_up):
    """`fault(board, request, number, first)` may reply for the board. Step 0 is number 0."""

    def run(fault=None, *, build=None, node="left", pty=False):
        board, seen = power_up(), {}

        def device(request):
            first = request not in seen
            number = seen.setdefault(request, len(seen) - START_AND_HELLO)
            reply = fault(board, request, number, first) if fault else None
            return answer(board, request) if reply is None else reply

        if not pty:
            return hil_on_line(build or tclab(), node, FunctionLine(device), "--steps", STEPS)
        with function_on_pty(device) as port:
            return hil_on_port(tclab(), node, port, "--steps", STEPS)

    return run


def passed(outcome):
    status, result = outcome
    assert (status, result["steps"]) == (0, STEPS), result
    return result["nodes"]["left"]


def failed(outcome, words, steps):
    status, result = outcome
    assert (status, result["ok"], result["steps"]) == (1, False, steps), result
    assert words in result["error"]


def test_a_clean_line(run):
    assert passed(run())["retries"] == 0
    assert passed(run(pty=True))["self_test"] == "passed"


class BootLoader(FunctionLine):
    """Opening the port has reset the board. It starts after `quiet` seconds without a byte."""

    def __init__(self, board, quiet, at_least=0):
        super().__init__(self._take)
        self._board, self._quiet, self._ends = board, quiet, max(quiet, at_least)

    def _take(self, request):
        if self.clock() >= self._ends:
            return answer(self._board, request)
        self._ends = max(self._ends, self.clock() + self._quiet)
        return b""


@pytest.mark.parametrize(
    ("quiet", "at_least", "options", "retries"),
    [
        (1.9, 0, [], 0),
        (5, 0, [], 4),
        (0, 10.9, [], 5),
        (20, 0, ["--boot-wait", 21], 0),
    ],
    ids=["usual", "slow", "only just in time", "very slow"],
)
def test_a_board_that_resets_when_its_port_opens(
    tclab, power_up, quiet, at_least, options, retries
):
    line = BootLoader(power_up(), quiet, at_least)
    outcome = hil_on_line(tclab(), "left", line, "--steps", STEPS, *options)
    assert passed(outcome)["retries"] == retries


def test_boot_noise_and_a_late_start(run):
    noise = b"rst:0x1 (POWERON_RESET)\r\n" + np.random.default_rng(0).bytes(2000)

    def fault(board, request, number, first):
        if number == -START_AND_HELLO:
            return noise if first else b"ready\r\n" + answer(board, request)
        return None

    assert passed(run(fault))["retries"] == 1


def flip(data):
    return data[:6] + bytes([data[6] ^ 0x10]) + data[7:]


@pytest.mark.parametrize(
    "damage",
    [
        lambda board, request: flip(answer(board, request)),
        lambda board, request: answer(board, request)[:9],
        lambda board, request: answer(board, request)[:0],
        lambda board, request: answer(board, flip(request)),
    ],
    ids=["corrupt reply", "half a reply", "lost reply", "corrupt request"],
)
def test_a_retry_never_steps_twice(run, damage):
    def fault(board, request, number, first):
        return damage(board, request) if first and number in (3, 4, 20) else None

    assert passed(run(fault))["retries"] == 3


def test_old_replies_and_echoes_are_passed_over(run):
    replies = [b""]

    def fault(board, request, number, first):
        replies.append(answer(board, request))
        return request + replies[-2] + replies[-1] * 2

    passed(run(fault))


def test_a_wrong_value_under_a_good_crc_is_a_mismatch(run):
    def fault(board, request, number, first):
        reply = unpack(answer(board, request).strip(b"\0"))
        wrong = reply.payload[:3] + bytes([reply.payload[3] ^ 1]) + reply.payload[4:]
        return pack(replace(reply, payload=wrong) if number == 3 else reply)

    failed(run(fault), 'step 3 (realistic signals), node "left", output', 3)


def test_a_reset_is_noticed(run):
    def fault(board, request, number, first):
        if number == 3 and first:
            board.reset()

    failed(run(fault), "the device was reset", 3)


def test_a_reset_that_swallows_a_reply_is_noticed(run):
    def fault(board, request, number, first):
        if number == 3 and first:
            reply = answer(board, request)
            board.reset()
            return reply[:4] + b"boot\r\n"
        return None

    failed(run(fault), "the device was reset", 3)


def test_an_unplugged_usb_cable(run):
    def fault(board, request, number, first):
        if number == 3:
            raise UnpluggedError

    failed(run(fault, pty=True), "is the cable unplugged?", 3)


@pytest.mark.parametrize(
    ("reply", "since", "words", "steps"),
    [
        (b"", 3, "the device hung, or the cable is unplugged", 3),
        (b"", -START_AND_HELLO, "check the cable", 0),
        (b"\xf8\x00\x80" * 30, -START_AND_HELLO, "check the baud rate", 0),
    ],
    ids=["falls silent", "never speaks", "wrong baud rate"],
)
def test_no_reply_ends_in_time(run, reply, since, words, steps):
    outcome = run(lambda board, request, n, first: reply if n >= since else None)
    failed(outcome, words, steps)


def test_the_wrong_node_is_refused(run):
    failed(run(node="right"), 'node "right": the device holds node "left"', 0)


def test_the_wrong_design_is_refused(run, tclab):
    failed(run(build=tclab("q31")), f"its fingerprint is {tclab().network.fingerprint:08x}", 0)


@pytest.mark.parametrize(
    ("at", "change", "words"),
    [
        (-START_AND_HELLO, lambda payload: b"\x03" + payload, "version 3 of the protocol"),
        (0, lambda payload: payload[:-1], "bytes where"),
    ],
)
def test_other_firmware_is_refused(run, at, change, words):
    def fault(board, request, number, first):
        reply = unpack(answer(board, request).strip(b"\0"))
        return pack(replace(reply, payload=change(reply.payload)) if number == at else reply)

    failed(run(fault), words, 0)


def test_a_loopback_is_no_pass(tclab):
    failed(hil_on_port(tclab(), "left", "loop://", "--timeout", 0.1), "only echoes", 0)


def test_a_socket_url(tclab, power_up):
    board, stop = power_up(), threading.Event()
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(600)

        def accept():
            with server.accept()[0] as connection, connection.makefile("rwb", 0) as stream:
                serve(stream, lambda request: answer(board, request), stop)

        thread = threading.Thread(target=accept)
        thread.start()
        url = f"socket://127.0.0.1:{server.getsockname()[1]}"
        outcome = hil_on_port(tclab(), "left", url, "--steps", STEPS)
        stop.set()
        thread.join()
    assert passed(outcome)["device"] == url
