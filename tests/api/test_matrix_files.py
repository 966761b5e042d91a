import json
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import io, sparse

from estimesh.design.errors import InputError
from estimesh.readers.matrices.files import read_matrix

A = np.array([[1.5, 0, -2], [0, 1234.25, 3]])
PUBLIC = Path(__file__).parents[3] / "shared" / "data" / "mat"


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
        ("a.json", "plant.A"),
    ],
)
def test_every_kind_of_file(folder, file, name):
    assert np.array_equal(read_matrix(folder, file, name, "A"), A)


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
        ("odd.mat", "big", "the limit is"),
        ("v73.mat", "model", "ssdata"),
        ("cut.mat", "A", "cannot be read as a .mat file"),
        ("none.mat", "A", "there is no file"),
        ("a.pkl", None, "unknown kind"),
    ],
)
def test_refusals(folder, file, name, message):
    with pytest.raises(InputError, match=message):
        read_matrix(folder, file, name, "E")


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
    building = read_matrix(PUBLIC, "slicot_building_v5.mat", "A", "A")
    assert building.shape == (48, 48)
    assert np.array_equal(building[:24, 24:], np.eye(24))
    assert read_matrix(PUBLIC, "slicot_building_v5.mat", "C", "C").sum() == 1
    assert read_matrix(PUBLIC, "helicopter_v73.mat", "B", "B").shape == (28, 6)
    for name in (None, "A", "ss1.A"):
        with pytest.raises(InputError, match="ssdata"):
            read_matrix(PUBLIC, "identified_model_object_v5.mat", name, "A")
