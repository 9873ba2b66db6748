import numpy as np
import pytest

from rabs_gym.problem.ranking import ranked


@pytest.mark.parametrize("sites", [1, 2, 7, 16, 17, 33, 121, 1000])
@pytest.mark.parametrize("top_k", [1, 3, 8, 50])
def test_ranks_equal_a_stable_sort(sites, top_k):
    rng, site = np.random.default_rng(sites), np.arange(sites)
    traffic = np.vstack(
        [
            rng.lognormal(size=(20, sites)),
            rng.integers(3, size=(20, sites)),
            rng.random((20, sites)) < 3 / sites,
            [0 * site, site, site[::-1], site % (2 * top_k) + site / sites],
        ]
    ).astype(float)
    ranks, values = ranked(traffic, top_k)
    assert (ranks == np.argsort(-traffic, axis=1, kind="stable")[:, :top_k]).all()
    assert (values == np.take_along_axis(traffic, ranks, axis=1)).all()
