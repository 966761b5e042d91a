"""Slow sensors, local inputs, short frames and local states, from the tables to the Problem."""

import copy
import tomllib
import tracemalloc
from pathlib import Path

import control
import floor
import jsonschema
import numpy as np
import pytest
from scipy import sparse

import estimesh
from estimesh import examples
from estimesh.design.errors import InputError
from estimesh.design.model.problem import Problem
from estimesh.problem_file import read_tables
from estimesh.readers.problem.parse import parse_problem
from estimesh.readers.problem.schema import json_schema
from estimesh.readers.problem.tables import problem_tables
from estimesh.storage.codec import encode

FULL = tomllib.loads("""
name = "tanks"
[plant]
time = "discrete"
states = ["upper", "lower"]
inputs = ["pump", "valve"]
A = [[0.9, 0], [0.1, 0.8]]
B = [[1, 0], [0, -1]]
E = [[0.1], [0.2]]
H = [1, 1]
outputs = "volume"
Hu = [0, 2]
output_offset = 7
input_drift = [0.5, 0]
state_range = 10
input_range = 1
[network]
sample_time = 0.5
poll_every = 4
latency = 3
frame_bytes = 8
crc = false
[design]
overlap = 1
outages = false
tolerance = 0.01
[[node]]
name = "top"
measures = ["lower", "upper"]
noise_std = 0.1
offset = [3, 4]
sample_every = [1, 10]
valid_range = [-40, 125]
gate = 8
owns = "upper"
[[node]]
name = "bottom"
C = [0, 2]
Du = [5, 0]
noise_std = 0.1
inputs = "valve"
owns = "lower"
listens_to = "top"
""")


def parsed(**changes):
    """Each change is table__key, and None removes the key."""
    data = copy.deepcopy(FULL)
    tables = data | {node["name"]: node for node in data["node"]}
    for place, value in changes.items():
        table, key = place.split("__")
        tables[table][key] = value
        if value is None:
            del tables[table][key]
    return parse_problem(data, Path(), "p")


def same(one, other):
    return encode(one, Problem) == encode(other, Problem)


def test_every_key_reaches_the_problem():
    problem = parsed()
    top, bottom = problem.nodes
    assert (problem.latency, problem.frame_bytes, problem.crc) == (3, 8, False)
    options = problem.options
    assert (options.overlap, options.outages, options.tolerance) == (1, False, 0.01)
    assert (top.sensors, top.C.tolist()) == (("lower", "upper"), [[0, 1], [1, 0]])
    assert (top.offset.tolist(), top.sample_every, top.gate.tolist()) == ([3, 4], (1, 10), [8, 8])
    assert top.valid_range.tolist() == [[-40, 125]] * 2
    assert (top.inputs, bottom.inputs, problem.drifting) == ((0, 1), (1,), (0,))
    assert (bottom.Hu.tolist(), bottom.output_offset.tolist()) == ([[0, 2]], [7])
    assert (bottom.valid_range, bottom.gate, bottom.sample_every) == (None, None, (1,))


def test_make_problem_and_the_schema_take_every_key():
    jsonschema.validate(FULL, json_schema())
    made = estimesh.make_problem(
        name="tanks", nodes=FULL["node"], design=FULL["design"], **FULL["plant"], **FULL["network"]
    )
    assert same(made, parsed())


def test_measures_may_name_the_states_of_a_system():
    system = control.ss(-np.eye(2), np.eye(2), np.eye(2), 0, states=["a", "b"])
    node = {"name": "n", "measures": "b", "sensors": "probe", "noise_std": 1}
    problem = estimesh.make_problem(system, name="p", nodes=[node], sample_time=1, E=[1, 1])
    assert problem.nodes[0].C.tolist() == [[0, 1]]


def test_with_overlap_a_node_estimates_what_it_owns():
    bare = dict.fromkeys(("plant__H", "plant__outputs", "plant__Hu", "plant__output_offset"))
    assert [node.outputs for node in parsed(**bare).nodes] == [("upper",), ("lower",)]
    assert parsed(**bare, design__overlap=None).nodes[0].outputs == ("upper", "lower")
    with pytest.raises(InputError, match=r'"top": owns: is missing.*or give it estimates'):
        parsed(**bare, top__owns=None)


def test_a_range_or_a_gate_may_be_left_open():
    limits = [[0, np.inf], [-np.inf, 5]]
    top = parsed(top__valid_range=limits, top__gate=np.array([np.inf, 6])).nodes[0]
    assert (top.valid_range.tolist(), top.gate.tolist()) == (limits, [np.inf, 6])


def test_two_named_sensors_may_measure_one_state():
    top = parsed(top__measures=["upper", "upper"], top__sensors=["old", "new"]).nodes[0]
    assert (top.sensors, top.C.tolist()) == (("old", "new"), [[1, 0], [1, 0]])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"top__inputs": "valve"}, 'plant.inputs: no node knows "pump"; add it to the inputs'),
        ({"top__inputs": "pmp"}, 'inputs: there is no input "pmp"; did you mean "pump"'),
        ({"plant__input_drift": None}, 'input_drift: is missing.*"bottom".*"pump"; give how'),
        ({"plant__input_drift": [0, 1]}, "input_drift: is zero"),
        ({"plant__input_drift": [1, -1]}, "input_drift: holds -1"),
        ({"plant__input_drift": [1, 1, 1]}, "input_drift: .*the plant has 2 inputs"),
        ({"top__measures": ["lower", "uper"]}, 'measures: .*no state "uper"; did you mean "upper"'),
        ({"top__C": [[1, 0], [0, 1]]}, "measures: is given beside C; keep one"),
        ({"top__measures": ["upper", "upper"]}, 'measures: "upper" is there twice'),
        ({"bottom__C": None, "bottom__measures": "upper"}, "measures: .*sensors in sensors"),
        ({"top__sensors": "one"}, "sensors: is a list of 1, but it measures 2 states"),
        ({"bottom__Du": [5]}, "Du: .*must be 1×2.*the plant has 2 inputs"),
        ({"plant__Hu": [1, 2, 3]}, "Hu: .*must be 1×2"),
        ({"plant__output_offset": [1, 2]}, "output_offset: "),
        ({"top__offset": [1, 2, 3]}, "offset: is a list of 3"),
        ({"top__offset": float("inf")}, "offset: .*not finite"),
        *(
            ({"top__sample_every": every}, "sample_every: holds .*give whole steps")
            for every in (0, -1, 0.2, [1, 2.5], 1e300)
        ),
        ({"top__valid_range": [125, -40]}, r"valid_range: \[125, -40\].*lowest first"),
        ({"top__valid_range": [[0, 1]] * 3}, "valid_range: is 3×2"),
        ({"top__valid_range": 5}, "valid_range: is one number"),
        ({"top__valid_range": [0, float("nan")]}, "valid_range: .*not finite"),
        ({"top__gate": 0}, "gate: holds 0"),
        ({"network__latency": 5}, "network.latency: is 5.*raise poll_every to 5"),
        ({"network__latency": 0}, "network.latency: must be greater"),
        ({"plant__state_range": None}, "frame_bytes: needs plant.state_range"),
        ({"plant__input_range": None}, "frame_bytes: needs plant.input_range"),
        ({"network__frame_bytes": None}, "network.crc: .*set frame_bytes"),
        ({"design__overlap": -1}, "design.overlap: must be"),
        ({"top__owns": None, "bottom__owns": None}, "design.overlap: needs.*owns"),
        ({"design__tolerance": 5}, "design.tolerance: must be"),
        (dict.fromkeys(("plant__A", "plant__E")), "has no model.*estimesh fit"),
    ],
)
def test_a_mistake_is_named_once_with_its_key(changes, message):
    with pytest.raises(InputError, match=message) as caught:
        parsed(**changes)
    assert "mistakes" not in str(caught.value)


def test_the_schema_takes_a_problem_for_fit():
    data = FULL | {"plant": {"inputs": ["pump"], "outputs": ["level"]}}
    jsonschema.validate(data, json_schema())
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(data | {"plant": {"outputs": ["level"], "A": 1}}, json_schema())


def test_the_tables_of_a_problem_give_it_again():
    paths = sorted(examples.FOLDER.glob("*/*.toml"))
    stated = [path for path in paths if "A" in tomllib.loads(path.read_text())["plant"]]
    for problem in [parsed(), floor.floor(4), floor.floor(50), *map(estimesh.load_problem, stated)]:
        assert same(parse_problem(problem_tables(problem), Path(), ""), problem)


def test_the_size_of_the_plant_decides_the_form_of_its_matrices():
    for rooms, is_sparse in ((4, False), (50, True)):
        plant, nodes = floor.tables(rooms)
        plant |= {key: plant[key].toarray() for key in "ABE"}
        design = {"overlap": 0}
        made = estimesh.make_problem(
            name="floor", nodes=nodes, design=design, **plant, **floor.RADIO
        )
        assert same(made, floor.floor(rooms))
        node = made.nodes[0]
        matrices = (made.plant.A, made.plant.B, made.plant.E, node.C, node.Du, node.Dw, node.Hu)
        assert {sparse.issparse(matrix) for matrix in (*matrices, node.H)} == {is_sparse}


def test_a_large_plant_is_never_dense(tmp_path):
    tables = read_tables(floor.write(400, tmp_path))
    tracemalloc.start()
    problem = parse_problem(tables, tmp_path, "")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert problem.plant.A.shape == (1200, 1200)
    assert peak < 8 * 1200**2 / 2


def test_one_mistake_in_every_node_gives_a_short_message():
    plant, nodes = floor.tables(100)
    nodes = [node | {"measures": "attic"} for node in nodes]
    with pytest.raises(InputError, match=r"(?s)100 mistakes.*and 70 more$"):
        estimesh.make_problem(name="floor", nodes=nodes, **plant, **floor.RADIO)
