import contextlib
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimesh.design.errors import InputError
from estimesh.readers.logs.log import read_log
from support.designs import make_problem

HEADER = "Time (s),Temp 1 (°C),Heater (%)"
VALUES = [[20.25 + k, 1000.5 * (k % 3)] for k in range(8)]
ROWS = [f"{k}.0,{y:.2f},{u:.2f}" for k, (y, u) in enumerate(VALUES)]
CLEAN = "\n".join([HEADER, *ROWS, ""])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    tmp_path = tmp_path_factory.mktemp("logs")

    def read(text, encoding="utf-8", sensors=("Temp 1",), inputs=("Heater",), sample_time=1.0):
        plant = {"time": "discrete", "A": 0.5, "E": 1, "B": [1] * len(inputs), "inputs": [*inputs]}
        node = {"C": [1] * len(sensors), "sensors": [*sensors], "noise_std": 1}
        problem = make_problem(plant, [node], sample_time=sample_time)
        path, warnings = tmp_path / "log.csv", []
        path.write_bytes(text.encode(encoding))
        chunks = [
            np.hstack([c.sensors, c.inputs]) for c in read_log(path, problem, warnings.append)
        ]
        return np.vstack(chunks), " ".join(warnings)

    return read


def with_row(row, place=4):
    return "\n".join([HEADER, *ROWS[:place], row, *ROWS[place:], ""])


SAME = {
    "clean": CLEAN,
    "windows": CLEAN.replace("\n", "\r\n"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "card padding": CLEAN + "\0" * 300_000,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "aligned": CLEAN.replace(",", "   "),
    "spaces": '# Time "Temp 1" Heater\n' + "\n".join(ROWS).replace(",", " "),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "thousands": CLEAN.replace("1000.50", '"1,000.50"'),
    "thousands points": CLEAN.replace(",", ";").replace(".", ",").replace("1000", "1.000"),
    "title": f"Log of Temp 1 and Heater\nSerial,17\nHeater,on\n\n{CLEAN}",
    "channel list": f"Channels,Temp 1,Heater,2 in all\n{CLEAN}",
    "units row": "\n".join(["time,TEMP 1 , heater", "s,°C,1", *ROWS]),
    "no units": "\n".join(["time,Temp 1,Heater", "-,-,-", *ROWS]),
    "wrapped titles": CLEAN.replace("Temp 1 (°C)", '"Temp 1\n(°C)"'),
    "square units": CLEAN.replace("(", "[").replace(")", "]"),
    "commented header": f"# {CLEAN}",
    "blank rows": with_row("\n  \n,,") + ",,\n\n",
    "comment": with_row("# paused, 12, 13"),
    "trailing separators": "\n".join([HEADER, *(f"{row}," for row in ROWS)]),
    "notes": CLEAN.replace("\n", ",\n").replace("(%),", "(%),Note").replace("0,\n", '0,"a\nb"\n'),
    "units in cells": re.sub(r"(\d)\n", r"\1 %\n", CLEAN),
    "dates": re.sub(r"(?m)^(\d)\.0", r"2024-05-01T10:00:0\1Z", CLEAN),
    "time of day": re.sub(r"(?m)^(\d)\.0", r"5/1/24 1:00:0\1 PM", CLEAN),
    "milliseconds": re.sub(r"(?m)^(\d)\.0", r"\g<1>000", CLEAN).replace("Time (s)", "time_ms"),
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_the_same_result_as_a_clean_file(read, text):
    values, warnings = read(text)
    assert (values.tolist(), warnings) == (VALUES, "")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252", "mac-roman"])
def test_encodings(read, encoding):
    assert read(CLEAN, encoding)[0].tolist() == VALUES


@pytest.mark.parametrize(
    ("name", "encoding"), [("温度", "cp932"), ("温度", "gbk"), ("Жар", "cp1251")]
)
def test_a_code_page_is_known_by_the_names(read, name, encoding):
    assert read(CLEAN.replace("Temp 1", name), encoding, sensors=[name])[0].tolist() == VALUES


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (CLEAN + "8.0,28", "line 10: the last line is cut short"),
        (CLEAN + "8.0,28.25,20", "line 10: the last line is cut short"),
        (CLEAN + "8.0,28.25,", "line 10: the last line is cut short"),
        (CLEAN + "End of log\n", "line 10: the text at the end"),
        (CLEAN + "Average,23.75,875.44\n", "line 10: the text at the end"),
        (with_row(HEADER), "line 6: the header comes again"),
        (CLEAN.replace("\n7.0", "\n12.0"), r"line 9: .* gap of 6 s"),
        (CLEAN.replace("\n7.0", "\n0.0"), "line 9: .* goes back"),
        (CLEAN.replace("\n3.0", "\n#DIV/0!"), "line 5: .* holds no time"),
        (CLEAN.replace("(s)", "(min)"), "advances 60 s per row, but sample_time is 1 s"),
    ],
)
def test_the_same_result_with_a_warning(read, text, warning):
    values, warnings = read(text)
    assert values.tolist() == VALUES
    assert re.search(warning, warnings)


def test_a_slow_clock_that_passes_midnight_is_fine(read):
    clock = ["23:59:58", "23:59:59", "00:00:00", "00:00:01"]
    text = "time,Temp 1,Heater\n" + "".join(f"{time},1,2\n" * 10 for time in clock)
    assert read(text, sample_time=0.1)[1] == ""
    assert "sample_time is 1 s" in read(text)[1]


@pytest.mark.parametrize("cell", ["", " ", "NaN", "-nan", "#N/A", "null", "inf", "1e999"])
def test_a_missed_sample_is_still_a_step(read, cell):
    values, _ = read(CLEAN.replace("20.25", cell).replace("23.25", cell))
    assert np.argwhere(np.isnan(values)).tolist() == [[0, 0], [3, 0]]


@pytest.mark.parametrize("cell", ["", "NA", "-", "None"])
def test_a_missed_value_at_the_very_end_is_no_cut(read, cell):
    values, warnings = read(CLEAN.replace("2001.00", cell) + f"8.0,28.25,{cell}")
    assert (len(values), warnings) == (9, "")


def test_empty_cells_alone_are_a_step_only_if_the_log_has_nothing_but_signals(read):
    values, warnings = read("Temp 1,Heater\n1,2\n,\n\n3,4\n,\n")
    assert np.array_equal(values, [[1, 2], [np.nan, np.nan], [3, 4]], equal_nan=True)
    assert "line 3" in warnings
    values, warnings = read('Temp 1\n1\n""\n\nNaN\n2\n', inputs=())
    assert np.array_equal(values[:, 0], [1, np.nan, np.nan, 2], equal_nan=True)


def test_names_that_differ_only_in_brackets(read):
    text = "T (top) [K],T (low),T,u (volt)\n1,2,3,4\n"
    assert read(text, sensors=["T", "T (low)", "T (top)"], inputs=["u (V)"])[0].tolist() == [
        [3, 2, 1, 4]
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (HEADER, "no rows of data"),
        ("\n".join(ROWS), "has no header"),
        (CLEAN.replace("Temp 1", "Tmp 1"), r'line 1: no column "Temp 1" \(did you mean "Tmp 1'),
        (CLEAN.replace("Time (s)", "Temp 1 (K)"), "columns 1 and 2 could each be"),
        (CLEAN.replace("23.25", "ERR"), r'line 5, column "Temp 1 \(°C\)": "ERR" is not a number'),
        (CLEAN.replace("23.25", '"1,234"'), "line 5.*could be 1234 or 1.234"),
        (CLEAN.replace("23.25", '"23.25'), "line 5: a quotation mark"),
        (CLEAN.replace(".", ","), "line 2: has 6 cells.*commas"),
        ("Temp 1,Heater\nERR,1\n2,3\n", 'line 2.*"ERR" is not a number'),
        (with_row("4.0,2"), "line 6: has 2 cells"),
        (with_row("rebooting"), 'line 6: "rebooting" is not a row of data'),
        (with_row("1" * 200_000), "line 6: is longer than"),
        ("PK\x03\x04", "spreadsheet"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_refusal_names_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.integers(0, len(CLEAN)), st.integers(0, 30), st.text('",;.\t\n\0 #1e-', max_size=4))
def test_any_damage_gives_steps_or_an_input_error(read, start, length, text):
    with contextlib.suppress(InputError):
        values, _ = read(CLEAN[:start] + text + CLEAN[start + length :])
        assert values.shape[1] == 2
        assert not np.isinf(values).any()


def test_chunks_join_up(read, monkeypatch):
    monkeypatch.setattr("estimesh.readers.logs.log.CHUNK_CELLS", 1)
    rows = (f"{k + 5 * (k >= 512)};{k}{',5' * (k > 600)};0\n" for k in range(1000))
    values, warnings = read("t;Temp 1;Heater\n" + "".join(rows))
    assert values[:, 0].tolist() == [k + 0.5 * (k > 600) for k in range(1000)]
    assert 'line 514: "t" has a gap of 6 s;' in warnings
