import _thread
import pickle
import signal
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gkrreg
from gkrreg import RRandom, gkrr, gkrr_boot, load_dataset
from gkrreg.estimators.gkr import resample
from gkrreg.models.gkrr import resampling
from tests.helpers import FROM_LEAST_SQUARES, quietly, sample

CALLS = load_dataset("belgium_calls")


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(resample, "batch_size", lambda n: 5)


@quietly
@pytest.mark.parametrize("n", [60, 400])
@pytest.mark.parametrize("width", [*FROM_LEAST_SQUARES, 3.14159265])
def test_replicates_are_fits_to_the_resampled_rows(width, n):
    data, stream, options = sample(n), RRandom(5), {"alpha": 0.7, "tol": 1e-6, "maxit": 60}
    boot = gkrr("y ~ x + g", data, width, **options).boot(12, "percentile", seed=5)
    refits = [
        gkrr("y ~ x + g", data.iloc[stream.sample(n, n, True)], width, seed=stream, **options)
        for _ in range(12)
    ]
    np.testing.assert_allclose(boot.t, [fit.coefficients for fit in refits if fit.converged], rtol=1e-6)


@quietly
def test_results_depend_on_neither_batch_size_nor_workers(request):
    fit = gkrr("y ~ x + z", sample())
    whole = fit.boot(99, seed=1)
    request.getfixturevalue("small_batches")
    alone = fit.boot(99, seed=1)
    np.testing.assert_allclose(alone.t, whole.t, rtol=1e-10)
    np.testing.assert_allclose(alone.ci, whole.ci, rtol=1e-9)
    with ThreadPoolExecutor(3) as pool:
        for workers in ({"n_jobs": 2}, {"n_jobs": -1}, {"executor": pool}):
            other = gkrr_boot(fit, 99, seed=1, **workers)
            assert other.t.equals(alone.t) and other.ci.equals(alone.ci)
        stored = fit.update(boot=True, boot_args={"B": 99, "seed": 1, "executor": pool})
    assert pickle.loads(pickle.dumps(stored)).bootstrap.t.equals(alone.t)


@quietly
def test_a_dask_cluster_runs_it(small_batches):
    from distributed import Client, LocalCluster

    fit = gkrr("y ~ x + z", sample())
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        remote = fit.boot(99, seed=1, executor=client.get_executor())
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(done.values()) == 20 + 12  # tasks of replicates, and of the jackknife
    np.testing.assert_allclose(remote.ci, fit.boot(99, seed=1).ci, rtol=1e-12)


def test_a_failed_worker_raises(small_batches, monkeypatch):
    fit = gkrr("y ~ x", sample())
    monkeypatch.setattr(resample, "fit_resamples", lambda *args: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        fit.boot(n_jobs=2)


@pytest.fixture
def ctrl_c_is_heard():
    """A process that was started in the background ignores SIGINT."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_waits_for_no_task_and_starts_no_more(small_batches, ctrl_c_is_heard, monkeypatch):
    fit, release, initial_state, finished = gkrr("y ~ x", sample()), threading.Event(), [], []
    both_running = threading.Barrier(2, action=_thread.interrupt_main)

    def stuck(*args):
        initial_state.append(threading.current_thread())
        both_running.wait(20)
        finished.append(release.wait(20))
        raise RuntimeError

    monkeypatch.setattr(resample, "fit_resamples", stuck)
    with pytest.raises(KeyboardInterrupt):
        fit.boot(9999, n_jobs=2)
    assert not finished
    release.set()
    for thread in list(initial_state):
        thread.join()
    assert len(initial_state) == 2


@quietly
def test_memory_does_not_grow_with_b():
    fit, peaks = gkrr("y ~ x", sample(20_000), "s3"), []
    for B in (40, 200):
        tracemalloc.start()
        fit.boot(B, seed=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize("width", ["s3", "robust", 20.0])
def test_influence_values_agree_with_the_jackknife(width, monkeypatch):
    rng = np.random.default_rng(1)
    x = rng.exponential(size=1500)
    fit = gkrr("y ~ x", {"x": x, "y": x + rng.exponential(size=1500) + 30 * (rng.random(1500) < 0.05)}, width)
    jackknife = fit.boot(199, seed=1)
    monkeypatch.setattr(resampling, "JACKKNIFE_UP_TO", 0)
    influence = fit.boot(199, seed=1)
    assert np.abs(jackknife._acceleration).max() > 0.002
    np.testing.assert_allclose(influence._acceleration, jackknife._acceleration, rtol=0.15, atol=5e-4)
    assert (np.abs(influence.ci - jackknife.ci) < 0.02 * jackknife.se).all(axis=None)


@quietly
def test_replicates_begin_at_the_full_fit():
    """With so loose a tol each fit takes one step, and so shows where it began."""
    data, stream = sample(), RRandom(1)
    fit = gkrr("y ~ x + z", data, 4.0, tol=1e3, init=[3, 0, 0])
    resamples = [data.iloc[stream.sample(60, 60, True)] for _ in range(10)]
    want = [fit.update(data=rows, init=fit.coefficients).coefficients for rows in resamples]
    np.testing.assert_allclose(fit.boot(10, "percentile", seed=1).t, want, rtol=1e-9)


def test_the_robust_bootstrap_does_not_break_down():
    assert gkrr("calls ~ year", CALLS, "robust").boot(seed=1).se.year < 0.01


@quietly
def test_a_fresh_seed_is_recorded_and_the_fit_is_unchanged():
    fit = gkrr("calls ~ year", CALLS)
    boot = fit.boot(50)
    assert fit.boot(50, seed=boot.seed).t.equals(boot.t) and fit.bootstrap is None
    assert fit.boot(50).seed != boot.seed


def test_a_stored_bootstrap_drives_the_inference():
    fit = gkrr("calls ~ year", CALLS, "s2")
    boot = fit.boot(seed=1, conf=0.9)
    stored = gkrr("calls ~ year", CALLS, "s2", boot=boot)
    assert stored.bootstrap is boot and stored.vcov().equals(fit.vcov())
    np.testing.assert_array_equal(stored.confint(), boot.ci.T)
    np.testing.assert_array_equal(stored.confint(0.95), fit.boot(seed=1).ci.T)
    np.testing.assert_array_equal(stored.tidy().std_error, boot.se)
    with pytest.warns(gkrreg.InferenceWarning, match=r"year \(sandwich .* smaller than bootstrap"):
        assert "CI 90% lower" in str(stored.summary())
    assert stored.summary(se_tol=1).notes == []
    assert stored.update(sigma_method="s3").bootstrap is None


@quietly
def test_a_bootstrap_of_another_model_is_refused():
    boot = gkrr("calls ~ year", CALLS, "s2").boot(20, seed=1)
    for formula, data, width in (
        ("calls ~ 1", CALLS, "s2"),
        ("calls ~ year", CALLS[1:], "s2"),
        ("calls ~ year", CALLS, "s3"),
    ):
        with pytest.raises(ValueError, match="another model"):
            gkrr(formula, data, width).summary(boot)
        with pytest.raises(ValueError, match="another model"):
            gkrr(formula, data, width, boot=boot)


@pytest.mark.parametrize("width", ["s2", "robust"])
@pytest.mark.parametrize("level", ["A baseline", "zebra"])
def test_a_lost_level_is_counted_and_named(width, level):
    data, stream = sample(), RRandom(1)
    data.loc[59, "g"] = level
    with pytest.warns(gkrreg.InferenceWarning, match="few rows"):
        fit = gkrr("y ~ x + z + g", data, width)
    with pytest.warns(gkrreg.InferenceWarning, match=f"rare level '{level}' of g, which has 1 row") as caught:
        boot = fit.boot(99, seed=1)
    assert len(caught) == 1 and boot.B + boot.B_failed == 99
    assert boot.B_failed == sum(59 not in stream.sample(60, 60, True) for _ in range(99))


@quietly
def test_too_few_usable_replicates():
    with pytest.raises(ValueError, match=r"Only 0 of 99.*maxit"):
        gkrr("calls ~ year", CALLS, maxit=2, tol=0).boot(99, seed=1)


def test_progress_bar(capsys):
    fit = gkrr("calls ~ year", CALLS, "s2")
    fit.boot(50, seed=1)
    assert capsys.readouterr() == ("", "")
    fit.boot(50, seed=1, verbose=True)
    assert "74/74" in capsys.readouterr().err


@pytest.mark.parametrize(
    "options", [{"B": 9}, {"conf": 1}, {"n_jobs": 0}, {"executor": 4}, {"verbose": "yes"}], ids=str
)
def test_bad_options(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        gkrr("calls ~ year", CALLS).boot(**options)
    with pytest.raises(TypeError, match="result of gkrr"):
        gkrr_boot(gkrreg.lm("calls ~ year", CALLS), **options)
