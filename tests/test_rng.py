import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gkrreg import RRandom
from gkrreg.rng import draw_resamples
from tests.helpers import REFERENCE


@pytest.mark.parametrize("want", json.loads((REFERENCE / "r_stream.values.json").read_text())["streams"])
def test_stream_equals_r(want):
    stream = RRandom(want["seed"])
    np.testing.assert_allclose(stream.runif(3), want["runif(3)"], rtol=1e-13)
    np.testing.assert_allclose(stream.rnorm(3), want["rnorm(3)"], rtol=1e-12)
    assert list(stream.sample(24, 8, True) + 1) == want["sample.int(24, 8, TRUE)"]
    assert list(stream.sample(10, 10) + 1) == want["sample.int(10, 10)"]
    assert list(stream.sample(70000, 4, True) + 1) == want["sample.int(70000, 4, TRUE)"]
    assert list(stream.sample(32770, 6) + 1) == want["sample.int(32770, 6)"]
    np.testing.assert_allclose(stream.runif(1), want["runif(1)"], rtol=1e-13)


# R 4.2.2: set.seed(3); a <- sample.int(n, size); sum(as.numeric(a) * seq_along(a)); runif(1)
@pytest.mark.parametrize(
    ("n", "size", "checksum", "following"),
    [
        (5000, 5000, 30977813720, 0.889677),
        (70000, 40000, 27982636787601, 0.3554446),
        (20_000_000, 3000, 45478265677295, 0.5260959),
    ],
)
def test_large_samples_equal_r(n, size, checksum, following):
    stream = RRandom(3)
    assert (stream.sample(n, size) + 1) @ np.arange(1, size + 1) == checksum
    assert stream.runif(1)[0] == pytest.approx(following, abs=1e-6)


def one_by_one(stream, n, size):
    """R's sample without replacement, as its manual describes it."""
    pool = list(range(n))
    for left in range(n, n - size, -1):
        slot = stream.sample(left, 1, replace=True)[0]
        yield pool[slot]
        pool[slot] = pool[left - 1]


@given(st.integers(1, 600) | st.integers(32_700, 33_000), st.floats(0, 1), st.integers(-100, 100))
def test_vectorised_draws_equal_the_loop(n, share, seed):
    size, fast, slow = int(share * min(n, 400)), RRandom(seed), RRandom(seed)
    assert fast.sample(n, size).tolist() == list(one_by_one(slow, n, size))
    assert fast.runif(1) == slow.runif(1)


@given(st.integers(2, 300) | st.integers(990, 1030), st.integers(0, 2), st.booleans())
def test_resamples_draw_rows_then_positions(n, halves, has_rows):
    together, apart = RRandom(n), RRandom(n)
    for rows, picks in zip(*draw_resamples(together, n, 5, halves * n // 2, rows=n * has_rows)):
        assert rows.tolist() == apart.sample(n, n * has_rows, replace=True).tolist()
        assert picks.tolist() == apart.sample(n, halves * n // 2).tolist()
    assert together.runif(1) == apart.runif(1)


@pytest.mark.parametrize("n", [2, 3, 4])
def test_a_complete_resample_is_skipped_and_draws_no_positions(n):
    together, apart = RRandom(n), RRandom(n)
    wanted = []
    for _ in range(40):
        if len(set(rows := apart.sample(n, replace=True).tolist())) < n:
            wanted.append([*rows, *apart.sample(n, 2)])
    assert np.hstack(draw_resamples(together, n, 40, 2, skip_complete=True)).tolist() == wanted
    assert len(wanted) < 40 and together.runif(1) == apart.runif(1)


def test_pickled_stream_runs_on():
    stream = RRandom(5)
    stream.sample(100, 7)
    assert pickle.loads(pickle.dumps(stream)).runif(5000).tolist() == stream.runif(5000).tolist()


def test_items_and_degenerate_draws():
    assert RRandom(1).sample(list("abcdefghij"), 4).tolist() == list("idga")
    assert RRandom(1).rnorm(2, [5, 0], [0, 1]).tolist() == [5, RRandom(1).rnorm(1)[0]]


@pytest.mark.parametrize(
    ("call", "word"),
    [
        (lambda: RRandom(1.5), "seed"),
        (lambda: RRandom(2**31), "seed"),
        (lambda: RRandom("1"), "seed"),
        (lambda: RRandom(1).sample(3, 4), "replace"),
        (lambda: RRandom(1).runif(-1), "n"),
        (lambda: RRandom(1).rnorm(2, sd=-1), "sd"),
    ],
)
def test_bad_arguments(call, word):
    with pytest.raises((ValueError, TypeError), match=word):
        call()
