"""One recording, laid out and stamped as different loggers do it."""

import json
import re
from datetime import datetime, timedelta

import numpy as np
import pytest

from estimesh.design.errors import InputError
from estimesh.readers.logs.log import Wanted, read_experiments, read_log
from support.designs import make_problem

NAMES = ["Temp 1", "Temp 2", "Heater"]
VALUES = np.array([[20.25 + k, 30.75 - k, 10.0 * (k % 3)] for k in range(24)])
START = datetime(2026, 3, 4, 23, 59, 50)
STEPS = range(len(VALUES))
GAPPED = [k for k in STEPS if not 8 <= k < 13]


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(*logs, by_time=False, sample_time=1.0, names=NAMES):
        plant = {"time": "discrete", "A": 0.5, "E": 1, "B": 1, "inputs": names[2:]}
        node = {"C": [1, 1], "sensors": names[:2], "noise_std": 1}
        problem, warnings = make_problem(plant, [node], sample_time=sample_time), []
        read.chunks = list(read_log(saved(logs), problem, warnings.append, by_time=by_time))
        return np.vstack([np.hstack([c.sensors, c.inputs]) for c in read.chunks]), " ".join(
            warnings
        )

    return read


def saved(logs):
    for name, log in zip("abcd", logs, strict=False):
        if isinstance(log, str):
            with open(name, "w", encoding="utf-8") as file:
                file.write(log)
    return [name if isinstance(log, str) else log for name, log in zip("abcd", logs, strict=False)]


def at(pattern, hours=0):
    return lambda k: (START + timedelta(seconds=k, hours=hours)).strftime(pattern)


def text(*lines):
    return "".join(f"{line}\n" for line in lines)


def table(title="time", stamp=str, steps=STEPS, columns=(0, 1, 2), values=VALUES):
    rows = (",".join([stamp(k), *(str(values[k, j]) for j in columns)]) for k in steps)
    return text(",".join([title, *(NAMES[j] for j in columns)]), *rows)


def each(form, head=(), *, series=False, steps=STEPS):
    cells = [(k, j) for k in steps for j in range(3)]
    cells.sort(key=lambda cell: cell[1] * series)
    return text(*head, *(form(k, j, NAMES[j], VALUES[k, j]) for k, j in cells))


def lines(form, *head):
    return text(*head, *(form(k, *VALUES[k]) for k in STEPS))


def sparse(k, j, _, value, apart=0.004):
    return f"{k + j * apart}{',' * (j + 1)}{value}{',' * (2 - j)}"


def missed(steps):
    return np.where(np.isin(STEPS, steps)[:, None], VALUES, np.nan)


def same(values, expected=VALUES):
    return np.array_equal(values, expected, equal_nan=True)


CLOCKS = {
    "seconds": ("time", str),
    "%time": ("%time", lambda k: f"{1772668790 + k}000000000"),
    "epoch ms": ("ts", lambda k: f"{1772668790 + k}000"),
    "bare ms": ("Timestamp", lambda k: str(1000 * k)),
    "TimeUS": ("TimeUS", lambda k: str(10**6 * k)),
    "overflow": ("micros", lambda k: str((10**6 * (k - 5)) % 2**32)),
    "ROS 2": ("header.stamp.sec,header.stamp.nanosec", lambda k: f"{1772668790 + k},5000"),
    "spreadsheet days": ("Date", lambda k: f"{46085.9 + k / 86400:.9f}"),
    "created_at": ("created_at", at("%Y-%m-%d %H:%M:%S UTC")),
    "unnamed": ("", at("%Y-%m-%d %H:%M:%S+01:00")),
    "any title": ("last_changed", at("%Y-%m-%dT%H:%M:%S.000Z")),
    "zone in the title": ('"Date Time, GMT-05:00"', at("%m/%d/%y %I:%M:%S %p")),
    "named zone": ("Date-Time (CEST)", at("%d.%m.%Y %H:%M:%S")),
    "place": ("Timestamp (Europe/Berlin)", at("%d/%m/%Y %H:%M:%S")),
    "date and time": ("Date,Time", at("%d-%b-%Y,%H:%M:%S")),
    "ctime": ("when", at("%a %b %d %H:%M:%S CET %Y")),
    "compact": ("time", at("%Y%m%d%H%M%S")),
    "file name": ("time", at("%Y-%m-%d_%H-%M-%S")),
    "time of day": ("Uhrzeit", at("%H:%M:%S")),
    "minutes and seconds": ("time", at("%M:%S.0")),
}


@pytest.mark.parametrize(("title", "stamp"), CLOCKS.values(), ids=CLOCKS)
def test_every_clock_shows_order_and_gaps(read, title, stamp):
    for steps in (STEPS, STEPS[::-1], [*STEPS[9:], *STEPS[:9]]):
        values, warnings = read(table(title, stamp, steps))
        assert (same(values), warnings) == (True, "")
    values, warnings = read(table(title, stamp, GAPPED))
    assert same(values, VALUES[GAPPED])
    assert re.match("a: line 10: .* gap of 6 s", warnings)
    values, warnings = read(table(title, stamp, GAPPED[::-1]), by_time=True)
    assert (same(values, missed(GAPPED)), warnings) == (True, "")


def labview(x, start):
    head = ["LabVIEW Measurement\t", "Decimal_Separator\t,", "***End_of_Header***\t"]
    for first in (0, 8, 16):
        head += [
            "\t\nChannels\t3\t\t\t",
            at("Date\t%Y/%m/%d\nTime\t%H:%M:%S,25")(start(first)),
            "Y_Unit_Label\tDeg C\tDeg C\t%\t\nX0\t0,0E+0\nDelta_X\t1,000000",
            "***End_of_Header***\t\t\nX_Value\tTemp 1\tTemp 2\tHeater\tComment",
        ]
        rows = ((x(k), *(f"{v:.3f}" for v in VALUES[k])) for k in range(first, first + 8))
        head += ("\t".join(row).replace(".", ",") for row in rows)
    return text(*head)


ISO, MARK = at("%Y-%m-%dT%H:%M:%SZ"), at("%H:%M:%S.002")
WIDE = ["time," + ",".join(NAMES)]
LAYOUTS = {
    "shuffled": table(steps=np.random.default_rng(1).permutation(24)),
    "long": each(lambda k, j, n, v: f"{k},{n},{v}", ["time,field,value"]),
    "long, newest first": each(lambda k, j, n, v: f"{n};{v};{k}", ["a;b;t"], steps=STEPS[::-1]),
    "long, no header": each(lambda k, j, n, v: f"{k + j / 99} lab/{n.replace(' ', '_')} {v}"),
    "long, two spellings": each(
        lambda k, j, n, v: f"{k},{n if k else n.replace(' ', '_')},{v}", ["time,field,value"]
    ),
    "long, no time": each(lambda k, j, n, v: f"{n},{v}", ["name,value"]),
    "long, merged times": each(lambda k, j, n, v: f"{'' if j else k},{n},{v}", ["time,tag,val"]),
    "long, by series": each(
        lambda k, j, n, v: f"sensor.{n.lower().replace(' ', '_')},{v},{ISO(k)}",
        ["entity_id,state,last_changed", *[f"light.hall,on,{ISO(0)}"] * 300],
        series=True,
    ),
    "InfluxDB": each(
        lambda k, j, n, v: (
            "\n#group,false\n,result,table,_start,_time,_value,_field,_measurement\n" * (k == 0)
            + f",,{j},{ISO(-99)},{ISO(k)},{v},{n},lab"
        ),
        series=True,
    ),
    "sparse": each(sparse, WIDE),
    "sparse, spread out": each(lambda *cell: sparse(*cell, apart=1 / 3), WIDE),
    "sparse, one time": each(lambda *cell: sparse(*cell, apart=0), WIDE),
    "sparse, by series": each(sparse, WIDE, series=True),
    "plotter": lines(lambda k, a, b, u: f"Temp_1:{a} Temp_2:{b} Heater:{u}", "rst:0x1,boot:0x13"),
    "monitor": lines(
        lambda k, a, b, u: f"{MARK(k)} -> Temp 1: {a} °C, Temp 2: {b}C, Heater: {u} %",
        f"{MARK(-1)} -> Heater: ready",
    ),
    "monitor with a table": lines(
        lambda k, a, b, u: f"[{MARK(k)}] {a},{b},{u}",
        f"[{MARK(-2)}] boot 2",
        f"[{MARK(-1)}] Temp 1,Temp 2,Heater",
    ),
    "a pair per line": each(lambda k, j, n, v: f">{n}:{v}"),
    "a pair per marked line": each(lambda k, j, n, v: f"{MARK(k)} > {n} = {v}"),
    "ESP-IDF": lines(
        lambda k, a, b, u: f"\x1b[0;32mI ({k}312) app: temp1={a} temp2={b} heater={u}\x1b[0m"
    ),
    "JSON lines": lines(
        lambda k, *v: json.dumps({"at": ISO(k), "data": dict(zip(NAMES, v, strict=True))})
    ),
    "LabVIEW": labview(lambda k: f"{k}.000", lambda k: 0),
    "LabVIEW, X starts again": labview(lambda k: f"{k % 8}.000", lambda k: k),
    "LabVIEW, no X": labview(lambda k: "", lambda k: 0),
    "columns in memory": {
        "t": np.arange(24.0)[::-1],
        **dict(zip(NAMES, VALUES[::-1].T, strict=True)),
    },
}


@pytest.mark.parametrize("log", LAYOUTS.values(), ids=LAYOUTS)
def test_every_layout_gives_the_same_steps(read, log):
    values, warnings = read(log)
    assert (values.tolist(), warnings) == (VALUES.tolist(), "")


def test_a_pause_between_segments_is_a_gap(read):
    log = labview(lambda k: f"{k % 8}.000", lambda k: 2 * k)
    assert "gap of 9 s" in read(log)[1]
    assert same(read(log, by_time=True)[0][16:24], VALUES[8:16])


def test_a_lost_message_shifts_nothing(read):
    for log in (LAYOUTS["long"], LAYOUTS["sparse"], LAYOUTS["a pair per marked line"]):
        values, _ = read(re.sub(r".*25\.25.*\n", "", log))
        assert same(values, np.where(VALUES == 25.25, np.nan, VALUES))


def test_a_clock_that_starts_again_keeps_the_order_of_the_rows(read):
    for stamp in (lambda k: str(k % 15), lambda k: str(k + 5000 * (k < 15))):
        values, warnings = read(table(stamp=stamp))
        assert same(values)
        assert re.match("a: line 17: .* goes back", warnings)
    values, warnings = read(each(lambda k, j, n, v: f"{k % 15},{n},{v}", ["time,name,value"]))
    assert same(values)
    assert re.match("a: line 47: .* goes back", warnings)


@pytest.mark.parametrize("title", ["time left", "time_remaining", "T"])
def test_what_falls_need_not_be_a_clock(read, title):
    assert same(read(table(title, lambda k: str(99 - k / (1 + 9 * (title == "T")))))[0])


@pytest.mark.parametrize("steps", [STEPS, STEPS[::-1]])
def test_a_clock_without_seconds(read, steps):
    values, warnings = read(table(stamp=at("%d/%m/%Y %H:%M"), steps=steps))
    assert same(values)
    assert "too coarse to check" in warnings


def test_logs_are_joined_by_time(read):
    left = table("time (UTC+2)", at("%d/%m/%Y %H:%M:%S", 2), columns=(0, 2))
    for right in (
        table("epoch", lambda k: str(1772668790.02 + k), columns=[1]),
        table("time", at("%H:%M:%S.9", -1 / 3600), STEPS[::-1], [1]),
        each(lambda k, j, n, v: f"{ISO(k)},{n},{v}", ["time,name,value"]),
    ):
        values, warnings = read(left, right)
        assert (same(values), warnings) == (True, "")
    values, _ = read(table(columns=(0, 2)), table(steps=STEPS[4::5], columns=[1]))
    assert np.flatnonzero(values[:, 1] > 0).tolist() == [4, 9, 14, 19]
    assert [read.chunks[0].where(9, j) for j in (0, 1)] == ["a: line 11", "b: line 3"]
    assert same(read(table(steps=STEPS[10:]), table(steps=STEPS[:14]))[0])
    values, warnings = read(table(steps=GAPPED[8:]), table(steps=GAPPED[:8]))
    assert same(values, missed(GAPPED))
    assert "a: line 2: the time has a gap of 6 s" in warnings


@pytest.mark.parametrize(("rate", "jitter"), [(1, 0.3), (1.007, 0.02), (0.99, 0.1)])
def test_long_logs_stay_together_under_jitter_and_drift(read, monkeypatch, rate, jitter):
    monkeypatch.setattr("estimesh.readers.logs.log.CHUNK_CELLS", 1)
    rng, steps = np.random.default_rng(0), range(1200)
    values = rng.random((len(steps), 3))

    def stamp(k):
        return str(rate * k + rng.uniform(-jitter, jitter))

    got, warnings = read(*(table("time", stamp, steps, part, values) for part in ((0, 2), [1])))
    assert (same(got, values), warnings) == (True, "")


def test_by_time_takes_the_nearest_of_faster_rows_and_spreads_slower_ones(read):
    values, warnings = read(table(), by_time=True, sample_time=3)
    assert same(values[:8], VALUES[::3])
    assert "nearest in time" in warnings
    values, _ = read(table(), by_time=True, sample_time=0.5)
    assert (same(values[::2]), np.isnan(values[1::2]).all()) == (True, True)


def test_an_input_that_is_logged_when_it_changes_loses_no_change(read):
    sensors = table(columns=(0, 1))
    values, _ = read(sensors, text("time,Heater", "0,1", "5,2", "5.2,3", "9,4"))
    assert {k: u for k, u in enumerate(values[:, 2]) if u > 0} == {0: 1, 5: 2, 6: 3, 9: 4}


def test_units_are_compared_with_those_in_the_names(read):
    names = ["Temp 1 (°C)", "Temp 2", "Heater (%)"]
    for title in ("Temp 1 [degC]", "temp_1_c", '"Temp 1, °C (S/N: 7)"'):
        assert same(read(table().replace("Temp 1", title), names=names)[0])
    for log in (
        table().replace("Temp 1", "Temp 1 (°F)"),
        table().replace("Temp 1", "temp1_degF"),
        table().replace("Heater", "Heater\ns,K,K,%"),
        each(lambda k, j, n, v: f"{k},{n},{v},{'%' if j == 2 else '°F'}", ["time,name,value,unit"]),
        LAYOUTS["monitor"].replace("°C", "°F"),
    ):
        with pytest.raises(InputError, match="another unit than the problem's"):
            read(log, names=names)


@pytest.mark.parametrize(
    ("logs", "message"),
    [
        ([table("n")], "a: has no time column"),
        ([table(stamp=at("%d/%m/%Y %H:%M"))], "too coarse to place"),
        ([table(stamp=lambda k: str(k % 15))], "a: line 17: .* goes back"),
        ([table(stamp=lambda k: str(k + 17e8 * (k != 7)))], "a: line 9: the times span"),
        ([table(), table(values=VALUES + 1)], "b: line 2 and a: line 2 give .* different values"),
        ([table(columns=[0]), table(columns=[1])], 'the logs have no column "Heater"'),
        ([table(columns=[0]), table("time", ISO, columns=[1, 2])], "b starts .* after a ends"),
        ([LAYOUTS["long"].replace("Heater", "Fan")], 'no value of "Heater"'),
        ([table().replace("Heater", "Heater_in")], 'no column "Heater"'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_cause(read, logs, message):
    with pytest.raises(InputError, match=message):
        read(*logs, by_time=True)


def test_logs_with_the_same_columns_are_separate_experiments(read):
    def experiments(*logs):
        found = read_experiments(saved(logs), Wanted(NAMES[:2], NAMES[2:], 1.0), pytest.fail)
        return [np.hstack([each.sensors, each.inputs]).tolist() for each in found]

    assert experiments(table(), table(values=-VALUES)) == [VALUES.tolist(), (-VALUES).tolist()]
    early, late = STEPS[:9], STEPS[12:]
    parts = [(early, [0]), (late, [0]), (late, [1, 2]), (early, [1, 2])]
    logs = [table(steps=steps, columns=columns) for steps, columns in parts]
    assert experiments(*logs) == [VALUES[early].tolist(), VALUES[late].tolist()]
