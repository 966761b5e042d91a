import json
import tomllib
import unicodedata
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimesh import examples
from estimesh.design.errors import InputError
from estimesh.problem_file import load_problem
from estimesh.readers.problem.parse import parse_problem
from estimesh.readers.problem.schema import TABLES, json_schema

DOCS = Path(__file__).parents[3] / "docs"
GOOD = """\
name = "tank"
[plant]
time = "discrete"
states = ["level", "flow"]
A = [[0.9, 0.1], [0, 0.8]]
B = [[0], [1]]
E = [[0.1], [0.2]]
[network]
sample_time = 0.5
[[node]]
name = "Küche"
C = [[1, 0]]
noise_std = [0.1]
[[node]]
name = "relay"
listens_to = ["Küche"]
"""


@pytest.fixture
def load(tmp_path):
    def load(old="", new="", encoding="utf-8"):
        assert old in GOOD
        path = tmp_path / "problem.toml"
        path.write_bytes((GOOD.replace(old, new) if old else GOOD).encode(encoding))
        return load_problem(path)

    return load


def test_defaults(load):
    problem = load()
    sensing, relay = problem.nodes
    assert (problem.poll_every, problem.loss, problem.options.method) == (1, 0, "auto")
    assert (problem.plant.inputs, sensing.sensors) == (("u1",), ("Küche.y1",))
    assert sensing.outputs == ("level", "flow")
    assert np.array_equal(sensing.H, np.eye(2))
    assert (relay.C.shape, relay.Du.shape, relay.Dw.shape) == ((0, 2), (0, 1), (0, 1))
    assert (relay.listens_to, relay.weights.tolist()) == ((0,), [1])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[[0.9, 0.1], [0, 0.8]]", '"[.9 .1; 0 .8]"'),
        ("[[0.9, 0.1], [0, 0.8]]", '"[9/10, 0; 1e-1, +0.8]\';"'),
        ("[[0.9, 0.1], [0, 0.8]]", '"""[0.9 ... first\n 0.1 % row\n 0 0.8]"""'),
        ("[[0.9, 0.1], [0, 0.8]]", '"[[0.9 0.1] [0. 0.8]]"'),
        ("C = [[1, 0]]", "C = [1, 0]\nDu = 0"),
        ("B = [[0], [1]]", "B = [0, 1]"),
        ("noise_std = [0.1]", "noise_std = 0.1"),
        ('["Küche"]', unicodedata.normalize("NFD", '"Küche"')),
        ('name = "tank"', 'version = 1\nname\u00a0= "tank"'),
        ("sample_time = 0.5", "sample_time = 0.5\npoll_every = 1.0"),
        ('name = "relay"', 'name = "relay"\nC = []\nsensors = []\nnoise_std = []'),
        ("\n", "\r\n"),
        ("\n", "\r"),
    ],
)
def test_other_spellings_mean_the_same(load, old, new):
    assert repr(load(old, new)) == repr(load())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(load, encoding):
    assert repr(load(encoding=encoding)) == repr(load())


def test_an_unknown_code_page_is_not_guessed(load):
    with pytest.raises(InputError, match=r"line 11.*UTF-8"):
        load("Küche", "кухня", "cp1251")


def test_one_state_takes_numbers_and_flat_lists():
    plant = {"time": "discrete", "A": 0.5, "B": [1, 2], "E": 1}
    node = {"name": "n", "C": [1, 2, 3], "noise_std": 1}
    data = {"name": "p", "plant": plant, "network": {"sample_time": 1}, "node": [node]}
    problem = parse_problem(data, Path(), "")
    assert (problem.plant.B.shape, problem.nodes[0].C.shape) == ((1, 2), (3, 1))
    assert problem.nodes[0].noise.tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("C = [[1, 0]]", "C = [[1], [0]]", 'node "Küche": C: is 2×1, but must be k×2.*transpose'),
        ("C = [[1, 0]]", "C = [[1, 0, 0]]", "is 1×3.*the plant has 2 states"),
        ("E = [[0.1], [0.2]]", "E = 0.1", "plant.E: is one number, but must be 2×k"),
        ("[0, 0.8]]", "[0]]", "row 2 has 1 entries"),
        ("[0, 0.8]]", "[0, nan]]", r"entry \(2, 2\) is not finite"),
        ("[0, 0.8]]", "[0, true]]", "row 2 holds"),
        (", [0, 0.8]]", "]", "must be square"),
        ("[[0.9, 0.1], [0, 0.8]]", '"[1 - 2; 3 4]"', '"-" is not a number'),
        ("[[0.9, 0.1], [0, 0.8]]", '"[1 2; 3 4"', "bracket"),
        ("[[0.9, 0.1], [0, 0.8]]", '"A.mat"', "write { file ="),
        ("[[0.9, 0.1], [0, 0.8]]", '{ fil = "A.mat" }', 'plant.A.fil.*did you mean "file"'),
        ("[[0.9, 0.1], [0, 0.8]]", "[0.9 0.1; 0 0.8]", "line 5.*in quotes"),
        ("sample_time = 0.5", "sample_time = 0,5", "decimals with a point"),
        ("sample_time = 0.5", "sampletime = 0.5", 'unknown key; did you mean "sample_time"'),
        ("sample_time = 0.5", "sample_time = 0", "network.sample_time: must be greater than 0"),
        ("sample_time = 0.5", "sample_time = 1\nloss = 5", "0.05 for 5%"),
        ("sample_time = 0.5", "sample_time = 1\npoll_every = true", "poll_every"),
        ("B = [[0], [1]]", "poll_every = 2", r"move it under \[network\]"),
        ("noise_std = [0.1]", "", "noise_std: is missing"),
        ("noise_std = [0.1]", "noise_std = 0", "above zero"),
        ("noise_std = [0.1]", "noise_std = [1, 2]", "C has 1 row;"),
        ("noise_std = [0.1]", "noise_std = 1\nnoise_density = 1", "keep one"),
        ("noise_std = [0.1]", 'noise_std = 1\nsensors = ["U1 "]', "a log could not tell"),
        ("noise_std = [0.1]", 'noise_std = 1\nestimates = ["levl"]', 'did you mean "level"'),
        ("C = [[1, 0]]", "", "C: is missing, though noise_std"),
        ("C = [[1, 0]]\nnoise_std = [0.1]", "", "no node has a sensor"),
        ('["Küche"]', '["Kuche"]', 'there is no node "Kuche"; did you mean "Küche"'),
        ('["Küche"]', '["relay"]', "cannot listen to itself"),
        ('["Küche"]', '["Küche", "Küche"]', "twice"),
        ('name = "relay"\nlistens_to = ["Küche"]', 'name = "Küche"', "two nodes have this name"),
        ('name = "relay"', 'name = " "', "empty"),
        ('name = "tank"', 'version = 2\nname = "tank"\nnew = 1', "upgrade estimesh"),
    ],
)
def test_a_mistake_is_named_once(load, old, new, message):
    with pytest.raises(InputError, match=message) as caught:
        load(old, new)
    assert "mistakes" not in str(caught.value).partition(".toml")[2]


def test_all_mistakes_come_in_one_go():
    data = tomllib.loads(GOOD)
    data["plant"] |= {"time": "sampled", "B": [[1]], "colour": 1}
    data["network"]["loss"] = -1
    data["node"][0]["C"] = [[1, 2, 3]]
    data["node"][1]["listens_to"] = ["nobody"]
    data["design"] = {"method": "best", "alpha": [1, 2, 3]}
    with pytest.raises(InputError) as caught:
        parse_problem(data, Path(), "p")
    head, *lines = str(caught.value).split("\n  ")
    assert head == "p: 8 mistakes"
    keys = ["colour", "time", "B", "loss", "C", "listens_to", "method", "alpha"]
    assert all(f"{key}: " in line for key, line in zip(keys, lines, strict=True))


VALUES = st.recursive(
    st.sampled_from([0, 1, -1, 2.5, 10**400, float("inf"), True, "", "level", "relay", "[1 2]"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("file"), inner),
    max_leaves=5,
)
PLACES = [(table, key) for table, keys in TABLES.items() for key in (None, *keys.model_fields)]


@settings(max_examples=400, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.sampled_from(PLACES), VALUES), min_size=1, max_size=2))
def test_any_value_gives_a_sound_problem_or_an_input_error(changes):
    data = tomllib.loads(GOOD) | {"design": {}}
    tables = {**data, "node": data["node"][0]}
    for (table, key), value in changes:
        (tables[table] if key else data)[key or table] = value
    try:
        problem = parse_problem(data, Path(), "p")
    except InputError:
        return
    n, inputs = len(problem.plant.states), len(problem.plant.inputs)
    assert (problem.plant.A.shape, problem.plant.B.shape) == ((n, n), (n, inputs))
    for node in problem.nodes:
        rows = len(node.sensors)
        assert (node.C.shape, node.Du.shape, node.noise.shape) == (
            (rows, n),
            (rows, inputs),
            (rows,),
        )
        assert node.H.shape == (len(node.outputs), n)


def test_the_published_schema_is_current():
    published = json.loads((DOCS / "problem.schema.json").read_text())
    assert published == json_schema(), "run: estimesh schema > docs/problem.schema.json"


def test_the_schema_takes_the_examples_and_refuses_mistakes():
    jsonschema.Draft202012Validator.check_schema(json_schema())
    validator = jsonschema.Draft202012Validator(json_schema())
    for path in examples.FOLDER.glob("*/*.toml"):
        validator.validate(tomllib.loads(path.read_text()))
    validator.validate(tomllib.loads(GOOD.replace("[[0], [1]]", '{ file = "B.npy" }')))
    for old, new in [("B =", "Bb ="), ("[[0], [1]]", "true"), ("0.5", "-1"), ('["Küche"]', "[1]")]:
        assert not validator.is_valid(tomllib.loads(GOOD.replace(old, new)))


def test_the_manual_names_every_key():
    page = (DOCS / "problem-file.md").read_text()
    assert [key for _, key in PLACES if key and f"`{key}`" not in page] == []
