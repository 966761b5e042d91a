"""Stands in for machine, time and the scheduler, with the habits of the port that `start` names.

Time passes only while the program sleeps, and its ticks soon wrap. The UART takes a few bytes at a
time. What it is to hear arrives after half a second, and the program ends after one.
"""

import sys

platform, us, heard, sent, timers = "", 0, b"", bytearray(), []
_WRAP = 1 << 30


def ticks_us():
    return (us - 300_000) % _WRAP


def ticks_diff(new, old):
    return (new - old + _WRAP // 2) % _WRAP - _WRAP // 2


def sleep_us(length):
    global us
    us += length + 30
    if us > 1_000_000:
        raise SystemExit


def schedule(function, argument):
    function(argument)


class UART:
    def __init__(self, number, baudrate, **options):
        if platform == "nrf" and (number or options):
            raise TypeError("nrf has one UART, with no options")
        if platform == "esp32" and 6 <= options.get("tx", 10) <= 11:
            raise OSError("those pins lead to the flash chip")
        self.writes = 0

    def any(self):
        waiting = len(heard) if us > 500_000 else 0
        return min(waiting, 1) if platform == "nrf" else waiting

    def read(self, count):
        global heard
        data, heard = heard[:count], heard[count:]
        return data

    def write(self, data):
        self.writes += 1
        taken = bytes(data[: self.writes % 3 * 4])
        sent.extend(taken)
        return len(taken) or None


class ADC:
    def __init__(self, pin):
        if pin not in {"rp2": range(26, 30), "esp32": range(32, 40), "nrf": range(8)}[platform]:
            raise ValueError("no converter on that pin")

    def read_u16(self):
        return 32768


class Timer:
    PERIODIC = 1

    def __init__(self, number):
        if platform == "esp32" and number < 0:
            raise ValueError("no such timer")

    def init(self, mode, callback, period=None, freq=None):
        timers.append((period or int(1000 / freq), callback))


def start(port, main, to_hear):
    """Run the file as a board would, and print what it sent."""
    global platform, heard
    platform, heard = port, b"\xfeboot noise\0" + to_hear
    if port == "nrf":
        del Timer.init
    names = {"__name__": "__main__"}
    for name in ("sys", "time", "micropython"):
        names[name] = sys.modules["machine"]
    with open(main) as file:
        # Built-in modules cannot be replaced, so their imports are left out.
        lines = [line for line in file if line.strip() not in [f"import {n}" for n in names]]
    try:
        exec("".join(lines), names)
        [(period, callback)] = timers
        while True:
            sleep_us(1000 * period - us % (1000 * period))
            callback(None)
    except SystemExit:
        print(sent.hex(), bool(timers))
