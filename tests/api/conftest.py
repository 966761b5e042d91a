import json
import shutil
from types import SimpleNamespace

import pytest

import estimesh
from estimesh.cli import main
from support.designs import example_design


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ESTIMESH_DEBUG", "1")

    def run(*words, status=0):
        result = main([str(word) for word in words])
        out, err = capsys.readouterr()
        assert result == status, err
        data = json.loads(out, parse_constant=pytest.fail) if "--json" in words else None
        return SimpleNamespace(out=out, err=err, data=data)

    return run


@pytest.fixture(scope="session")
def tclab_build(tmp_path_factory):
    """Built once. Do not change it: `own_build` is a copy."""
    folder = tmp_path_factory.mktemp("tclab") / "my build"
    return estimesh.build(example_design("tclab"), folder, number="q31")[0]


@pytest.fixture
def own_build(tclab_build, tmp_path):
    return shutil.copytree(tclab_build.folder, tmp_path / "build")
