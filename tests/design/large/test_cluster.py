"""Work on a Dask cluster of this machine gives the bits that one process gives."""

import joblib
import numpy as np
import pytest

import estimesh
from estimesh.design.large import workers
from estimesh.design.large.synthesis import design_large
from estimesh.design.large.tuning.regression import gain_matrix
from estimesh.design.progress import silent
from support.local import carts

distributed = pytest.importorskip("dask.distributed")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    options = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 1}
    options |= {"threads_per_worker": 2, "local_directory": str(tmp_path_factory.mktemp("dask"))}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        yield client


def both_ways(client, work):
    with joblib.parallel_config(backend="sequential"):
        alone = work()
    with distributed.get_task_stream(client) as stream, joblib.parallel_config(backend="dask"):
        shared = work()
    assert stream.data, "nothing ran on the cluster"
    return alone, shared


def assert_same(first, second):
    assert first.figures.rms == second.figures.rms
    for one, other in zip(first.filters, second.filters, strict=True):
        assert np.array_equal(gain_matrix(one), gain_matrix(other))


def test_a_design(client, monkeypatch):
    monkeypatch.setattr(workers, "LEAST_SHARED", 1)
    problem = carts(2, sample_time=0.2, design={"tolerance": 0})
    assert_same(*both_ways(client, lambda: design_large(problem, silent, brief=True)))


def test_a_sweep(client):
    problem = carts(2, sample_time=0.2, design={"overlap": None, "outages": False})
    alone, shared = both_ways(client, lambda: estimesh.sweep(problem, "poll_every", [1, 4]))
    for one, other in zip(alone, shared, strict=True):
        assert_same(one.design, other.design)
