import json
import pickle
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import io, sparse

from estimesh.design.errors import InputError
from estimesh.readers.matrices.arrays import as_array, as_matrix
from estimesh.readers.matrices.files import read_matrix
from support.designs import make_problem

A = np.array([[1.5, 0, -2], [0, 1234.25, 3]])
PUBLIC = Path(__file__).parents[4] / "shared" / "data" / "mat"
OCTAVE = "# Created by Octave 9.2.0, Mon Jan 06 10:00:00 2025 UTC <me@here>\n" + "".join(
    f"# name: {name}\n# type: {kind}\n" + body.replace("|", "\n") + "\n\n\n"
    for name, kind, body in [
        ("note", "string", "# elements: 1|# length: 3|1 2"),
        ("list", "cell", "# rows: 1|# columns: 1"),
        ("<cell-element>", "scalar", "7"),
        ("sys", "scalar struct", "# ndims: 2| 1 1|# length: 2"),
        ("Ts", "scalar", "0.1"),
        ("A", "float matrix", "# rows: 2|# columns: 3| 1.5 0 -2| 0 1234.25 3"),
        ("A", "matrix", "# rows: 2|# columns: 3| 1.5 0 -2| 0 1234.25 3"),
        ("S", "sparse matrix", "# nnz: 4|# rows: 2|# columns: 3|1 1 1.5|2 2 1234.25|1 3 -2|2 3 3"),
        ("columnwise", "matrix", "# ndims: 2| 2 3| 1.5| 0| 0| 1234.25| -2| 3"),
        ("I", "diagonal matrix", "# rows: 2|# columns: 2|1|4"),
    ]
)


def save_v73(path):
    """As MATLAB lays it out: a user block, transposed arrays, and groups for structs and sparse."""
    with h5py.File(path, "w", userblock_size=512) as file:
        file["A"] = file["sys/A"] = A.T
        file["whole"] = np.array([[1], [200]], np.uint8)
        columns = sparse.csc_array(A)
        file["S/data"], file["S/ir"] = columns.data, columns.indices.astype(np.uint64)
        file["S/jc"] = columns.indptr.astype(np.uint64)
        file["S"].attrs["MATLAB_sparse"] = np.uint64(2)
        file["model"] = np.zeros((1, 6), np.uint32)
        file["model"].attrs["MATLAB_object_decode"] = 3


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("my models")
    whole = np.array([[1, 200]], np.uint8)
    io.savemat(
        folder / "v5.mat", {"A": A, "S": sparse.csc_array(A), "whole": whole, "sys": {"A": A}}
    )
    io.savemat(folder / "v4.MAT", {"only": A}, format="4")
    io.savemat(folder / "odd.mat", {"c": A * 1j, "t": "text", "big": sparse.eye_array(10**5)})
    save_v73(folder / "v73.mat")
    (folder / "sub dir").mkdir()
    np.save(folder / "sub dir" / "a.npy", np.asfortranarray(A))
    np.savez(folder / "a.npz", A=A, other=2 * A)
    sparse.save_npz(folder / "sparse.npz", sparse.coo_matrix(A))
    for name in ("octave.txt", "octave.mat"):
        (folder / name).write_text(OCTAVE)
    np.savetxt(folder / "ascii.mat", A)
    (folder / "a.json").write_text(json.dumps({"title": "x", "plant": {"A": A.tolist()}}))
    (folder / "cut.mat").write_bytes((folder / "v5.mat").read_bytes()[:150])
    return folder


@pytest.mark.parametrize(
    ("file", "name"),
    [
        *((file, name) for file in ("v5.mat", "v73.mat") for name in ("A", None, "S", "sys.A")),
        ("v4.MAT", None),
        ("sub dir/a.npy", None),
        ("sub dir\\a.npy", None),
        ("a.npz", "A"),
        ("sparse.npz", None),
        *((file, name) for file in ("octave.txt", "octave.mat") for name in (None, "S", "sys.A")),
        ("octave.txt", "columnwise"),
        ("ascii.mat", None),
        ("a.json", "plant.A"),
    ],
)
def test_every_kind_of_file(folder, file, name):
    matrix = read_matrix(folder, file, name, "A")
    assert isinstance(matrix, sparse.csr_array) == (name == "S" or file == "sparse.npz")
    assert np.array_equal(as_array(matrix), A)


@pytest.mark.parametrize("file", ["v5.mat", "v73.mat"])
def test_whole_numbers_become_float64(folder, file):
    matrix = read_matrix(folder, file, "whole", "C")
    assert (matrix.dtype, (-matrix).tolist()) == (np.float64, [[-1, -200]])


@pytest.mark.parametrize(
    "text",
    [
        "1.5,0,-2\n0,1234.25,3",
        "\ufeff1,5;0;-2;\r\n\r\n0;1.234,25;3;\r\n;;;\r\n",
        "# A\n  1.5e0   0  -2\n  0  1234.25  3\n",
        "a\tb\tc\n1,5\t0\t−2\n0\t1234,25\t3\n",
        ",0,1,2\n0,1.5,0.0,-2.0\n1,0.0,1234.25,3.0\n",
        ",x,y,z\n0,1.5,0,-2\n1,0,1234.25,3\n",
        'level,1.5,0,-2\nflow,0,"1,234.25",3\n',
    ],
)
def test_tables(tmp_path, text):
    (tmp_path / "a.csv").write_bytes(text.encode())
    assert np.array_equal(read_matrix(tmp_path, "a.csv", None, "A"), A)


@pytest.mark.parametrize(
    ("text", "message"),
    [("1,2\n3\n4,5", "line 2 has 1"), ("#REF!,2\n3,4", "line 1"), ("1,2\n,4", "line 2")],
)
def test_a_faulty_table_names_the_line(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_matrix(tmp_path, "a.csv", None, "A")


@pytest.mark.parametrize(
    ("file", "name", "message"),
    [
        ("v5.mat", "Ad", 'did you mean "A"'),
        ("a.npz", None, '"A", "other"; choose one'),
        ("odd.mat", "c", "complex"),
        ("odd.mat", "t", "must hold numbers"),
        ("octave.txt", "note", "is an Octave string"),
        ("octave.txt", None, '"note", "list", "sys", "A", "S", "columnwise", "I"; choose'),
        ("v73.mat", "model", "ssdata"),
        ("cut.mat", "A", "cannot be read as a .mat file"),
        ("none.mat", "A", "there is no file"),
        ("a.pkl", None, "unknown kind"),
    ],
)
def test_refusals(folder, file, name, message):
    with pytest.raises(InputError, match=message):
        read_matrix(folder, file, name, "E")


def test_octave_keeps_only_the_diagonal_of_a_diagonal_matrix(folder):
    assert read_matrix(folder, "octave.txt", "I", "E").tolist() == [[1, 0], [0, 4]]


STATES = ("top tank", "low")


def table(tmp_path, text, key="A", rows=STATES, columns=STATES):
    (tmp_path / "a.csv").write_text(text.replace("|", "\n"))
    return read_matrix(tmp_path, "a.csv", None, key, rows, columns).tolist()


@pytest.mark.parametrize(
    "text",
    [
        ",low,top tank|low,4,3|top tank,2,1",
        "state;top tank;low|low;3;4|top tank;1;2",
        '"LOW" "top.tank"|"LOW" 4 3|"top.tank" 2 1',
        "My plant|low (m),Top_Tank (m)|4,3|2,1",
        "# low,top tank|4,3|2,1",
        "low,4,3|top tank,2,1",
        ",b,a|a,2,1|b,4,3",
        ",top tank,other|top tank,1,2|other,3,4",
        "0,1|1,2|3,4",
        "1\t2|1\t2|3\t4",
        ",0,1|low,4,3|top tank,2,1",
    ],
)
def test_labels_give_the_order(tmp_path, text):
    assert table(tmp_path, text) == [[1, 2], [3, 4]]


def test_a_problem_orders_every_labelled_table(tmp_path):
    tables = {
        "A": ",b,a|b,0.4,0.3|a,0.2,0.1",
        "B": ",v,u|b,4,3|a,2,1",
        "C": ",b,a|q,4,3|p,2,1",
        "noise_std": "q,2|p,1",
    }
    for key, text in tables.items():
        (tmp_path / f"{key}.csv").write_text(text.replace("|", "\n"))
    A, B, C, noise = ({"file": str(tmp_path / f"{key}.csv")} for key in tables)
    plant = {"time": "discrete", "A": A, "B": B, "E": [1, 1], "states": [*"ab"], "inputs": [*"uv"]}
    problem = make_problem(plant, [{"sensors": [*"pq"], "C": C, "noise_std": noise}])
    assert problem.plant.A.tolist() == [[0.1, 0.2], [0.3, 0.4]]
    assert problem.plant.B.tolist() == problem.nodes[0].C.tolist() == [[1, 2], [3, 4]]
    assert problem.nodes[0].noise.tolist() == [1, 2]


def test_labels_of_other_shapes(tmp_path):
    assert table(tmp_path, "low,top tank|2,1", "state_range", columns=None) == [1, 2]
    assert table(tmp_path, "low,2|top tank,1", "C", None) == [1, 2]
    assert table(tmp_path, ",v,u|top tank,2,1|low,4,3", "B", columns="uv") == [[1, 2], [3, 4]]
    with pytest.raises(InputError, match="transpose it"):
        table(tmp_path, ",top tank,low|u,1,3|v,2,4", "B", columns="uv")
    with pytest.raises(InputError, match="only partly fits"):
        table(tmp_path, ",low,high|low,4,3|high,2,1")


def test_a_row_of_0_and_1_is_a_header_only_if_something_shows_it(tmp_path):
    assert table(tmp_path, "0,1|-2.0,-3.0", "A", None, None) == [[0, 1], [-2, -3]]
    assert table(tmp_path, "0,1|1,2|3,4", "A", None, None) == [[1, 2], [3, 4]]
    assert table(tmp_path, "0|1", "B", columns=None) == [0, 1]
    assert table(tmp_path, "0|0|1", "B", columns=None) == [0, 1]
    assert table(tmp_path, "0,1|1,0", "C", None) == [[0, 1], [1, 0]]
    assert table(tmp_path, "0,1|1.0,0.0", "C", None) == [1, 0]
    with pytest.raises(InputError, match="could be numbers or the header"):
        table(tmp_path, "0,1|0.5,0.5", "C", None)


def test_a_sparse_matrix_is_limited_by_its_non_zeros(folder):
    assert read_matrix(folder, "odd.mat", "big", "A").nnz == 10**5
    whole = as_matrix(sparse.coo_matrix(([200, 7], ([0, 9], [3, 9])), (10**5, 10**5), np.uint8))
    assert (whole.format, (-whole).data.tolist()) == ("csr", [-200, -7])
    with pytest.raises(InputError, match=r"entry \(2, 3\) is not finite"):
        as_matrix(sparse.csc_array([[1, 0, 0], [0, 0, np.nan]]))


@pytest.mark.parametrize(
    ("file", "name"), [("a.npz", "A"), ("s.npz", None), *(("a.mat", n) for n in ("A", "S", "s.A"))]
)
def test_size_is_refused_before_unpacking(tmp_path, monkeypatch, file, name):
    monkeypatch.setattr("estimesh.readers.matrices.arrays.MAX_ENTRIES", 1000)
    monkeypatch.setattr("estimesh.readers.matrices.matlab.MAX_UNPACKED", 10**5)
    big, small = np.ones((500, 500)), np.eye(2)
    np.savez_compressed(tmp_path / "a.npz", A=big)
    sparse.save_npz(tmp_path / "s.npz", sparse.csr_array(big))
    content = {"A": big, "S": sparse.csc_array(big), "s": {"A": big}, "B": small}
    io.savemat(tmp_path / "a.mat", content, do_compression=True)
    tracemalloc.start()
    with pytest.raises(InputError, match="the limit is"):
        read_matrix(tmp_path, file, name, "A")
    assert np.array_equal(read_matrix(tmp_path, "a.mat", "B", "B"), small)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < big.nbytes / 4


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("file", ["a.npy", "a.npz", "raw.npy"])
def test_nothing_is_unpickled(tmp_path, file):
    trap = np.array([Trap(tmp_path / "sprung")])
    np.save(tmp_path / "a.npy", trap)
    np.savez(tmp_path / "a.npz", A=trap)
    (tmp_path / "raw.npy").write_bytes(pickle.dumps(trap))
    with pytest.raises(InputError, match="never loaded"):
        read_matrix(tmp_path, file, None, "A")
    assert not (tmp_path / "sprung").exists()


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public .mat files are not beside the project")
def test_files_saved_by_matlab():
    building = as_array(read_matrix(PUBLIC, "slicot_building_v5.mat", "A", "A"))
    assert building.shape == (48, 48)
    assert np.array_equal(building[:24, 24:], np.eye(24))
    assert read_matrix(PUBLIC, "slicot_building_v5.mat", "C", "C").sum() == 1
    assert read_matrix(PUBLIC, "helicopter_v73.mat", "B", "B").shape == (28, 6)
    for name in (None, "A", "ss1.A"):
        with pytest.raises(InputError, match="ssdata"):
            read_matrix(PUBLIC, "identified_model_object_v5.mat", name, "A")
