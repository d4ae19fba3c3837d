"""The sum over latent cells, against NumPy, and what it refuses."""

import numpy as np
import pytest
from lcsurv._ext.traits import MIN_PROBABILITY, Cells
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax


def ints(values):
    return np.array(values, dtype=np.intc)


@pytest.mark.parametrize("n_inner", [1, 5])
@pytest.mark.parametrize("width", [1, 2, 17, 250])
def test_sums_agree_with_numpy_and_do_not_underflow(width, n_inner):
    rng, n = np.random.default_rng(width), 9
    codes, weight = ints(rng.integers(4, size=(n, width))), rng.normal(size=n)
    table = rng.uniform(1, 2, (4, 3 * n_inner)) * MIN_PROBABILITY
    outer, inner = rng.random((3, n)), rng.random((n_inner, n))
    cells = Cells(codes, weight, 4, 3, n_inner)
    cells.run(table, outer, inner)

    prior = np.einsum("ai,bi->iab", outer, inner).reshape(n, -1)
    joint = np.log(table)[codes].sum(axis=1) + np.log(prior)
    posterior = softmax(joint, axis=1)
    assert_allclose(np.log(cells.total) + cells.log_scale, logsumexp(joint, axis=1))
    by_part = posterior.reshape(n, 3, n_inner)
    assert_allclose(outer * cells.evidence / cells.total, by_part.sum(axis=2).T)
    assert_allclose(cells.inner_posterior, by_part.sum(axis=1).T)
    times = np.eye(4)[codes].sum(axis=1)
    assert_allclose(cells.counts, (times.T * weight) @ posterior)

    slopes, basis = rng.normal(size=(4, 3 * n_inner)), rng.normal(size=(2, 3 * n_inner))
    position = ints(np.arange(8).reshape(4, 2))
    scores = cells.scores(slopes, basis, ints(range(5)), position, 8)
    expected = np.einsum("ik,ic,kc,fc->ikf", times, posterior, slopes, basis)
    assert_allclose(scores, expected.reshape(n, 8))


def test_wrong_shapes_and_positions_are_refused():
    codes, weight, ones = ints([[0], [1]]), np.ones(2), np.ones((2, 2))
    for arguments in [(weight[:1], 2, 1, 1), (weight, 1, 1, 1), (weight, 2, 0, 1)]:
        with pytest.raises(ValueError):
            Cells(codes, *arguments)
    cells = Cells(codes, weight, 2, 2, 1)
    run = [ones, ones, ones[:1]]
    scores = [ones, ones[:1], ints([0, 1, 2]), ints([[0], [1]]), 2]
    with pytest.raises(ValueError, match="no run"):
        cells.scores(*scores)
    cells.run(*run)
    for call, good in [(cells.run, run), (cells.scores, scores)]:
        for k, value in enumerate(good):
            bad = value - 1 if np.isscalar(value) else np.concatenate([value, value])
            with pytest.raises(ValueError):
                call(*good[:k], bad, *good[k + 1 :])
    with pytest.raises(ValueError, match="missing"):
        cells.scores(ones, ones[:1], ints([0, 1, 3]), *scores[3:])
