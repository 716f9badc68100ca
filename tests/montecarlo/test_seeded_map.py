import joblib
import numpy as np
import pytest

from bwsnooping import InputError, simulate_coverage
from bwsnooping.parallel import map_seeded


def first_number(rng):
    return rng.random()


def assert_same(found, expected):
    np.testing.assert_array_equal(found.pointwise, expected.pointwise)
    assert (found.naive, found.adjusted) == (expected.naive, expected.adjusted)


@pytest.mark.parametrize("count", [1, 7, 1234])
def test_draws_are_numpys_spawned_streams(count):
    children = np.random.SeedSequence(5).spawn(count)
    expected = [np.random.default_rng(child).random() for child in children]
    assert map_seeded(first_number, count, seed=5) == expected


@pytest.mark.parametrize("backend", ["threading", "multiprocessing"])
def test_any_backend_and_worker_count_give_the_same_draws(backend):
    expected = map_seeded(np.random.Generator.random, 211, seed=1)
    with joblib.parallel_config(backend=backend):
        assert map_seeded(np.random.Generator.random, 211, seed=1, n_jobs=3) == expected


def test_coverage_is_the_same_in_worker_processes():
    assert_same(simulate_coverage(draws=30, n_jobs=2), simulate_coverage(draws=30))


def test_coverage_is_the_same_on_a_dask_cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        # Even without a dashboard the scheduler serves health pages: keep them on loopback.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path),
    )
    with cluster, distributed.Client(cluster), joblib.parallel_config(backend="dask"):
        found = simulate_coverage(draws=30, n_jobs=-1)
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) > 0
    assert_same(found, simulate_coverage(draws=30))


def test_a_generator_seeds_the_run_and_moves_on():
    rng = np.random.default_rng(3)
    first = map_seeded(first_number, 4, seed=rng)
    assert first == map_seeded(first_number, 4, seed=np.random.default_rng(3))
    assert first != map_seeded(first_number, 4, seed=rng)


def test_no_seed_gives_fresh_draws():
    assert map_seeded(first_number, 2, seed=None) != map_seeded(first_number, 2, seed=None)


def test_the_bar_shows_off_a_terminal_only_on_request(capsys):
    map_seeded(first_number, 3, seed=0, description="Rolling")
    assert capsys.readouterr() == ("", "")
    map_seeded(first_number, 3, seed=0, description="Rolling", progress=True)
    assert "Rolling" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"count": 0}, "draws"),
        ({"count": 10**9}, "draws"),
        ({"seed": -1}, "seed"),
        ({"seed": 1.5}, "seed"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"n_jobs": 10**6}, "n_jobs"),
    ],
)
def test_bad_arguments_are_named(options, named):
    with pytest.raises(InputError, match=named):
        map_seeded(first_number, **{"count": 2, "seed": 0, **options})
