import pytest

from estimesh.design.errors import InputError
from estimesh.storage.output import check_writable, write_file, writing


def test_one_file_is_replaced_whole_or_not_at_all(tmp_path):
    path = tmp_path / "new" / "out.csv"
    write_file(path, "good")
    with pytest.raises(ZeroDivisionError), writing(path) as stream:
        stream.write(b"half")
        raise ZeroDivisionError
    assert [(file, file.read_text()) for file in path.parent.iterdir()] == [(path, "good")]


def test_outputs_that_cannot_be(tmp_path):
    file = tmp_path / "log.csv"
    file.touch()
    for path, options, message in [
        (file, {"inputs": (tmp_path / "." / "log.csv",)}, "replace an input"),
        (file, {"folder": True}, "is a file"),
        (file / "below", {}, "is a file"),
        (tmp_path, {}, "is a folder"),
    ]:
        with pytest.raises(InputError, match=message):
            check_writable(path, **options)
