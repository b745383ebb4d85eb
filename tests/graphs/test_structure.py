import networkx as nx
import numpy as np
import pytest
import scipy.sparse

import kronscale_gpu as ks
from kronscale_gpu.engine import Request
from kronscale_gpu.graphs.structure import matching


@pytest.mark.parametrize("name", ["numpy", "native"])
def test_matchings_are_largest(name, random):
    for _ in range(150):
        count = int(random.integers(1, 25))
        rows, columns = random.integers(count, size=(2, random.integers(3 * count)))
        partners = matching(Request("matching", {"backend": name}), count, rows, columns)
        pairs = {(row, column) for row, column in enumerate(partners.tolist()) if column >= 0}
        assert pairs <= set(zip(rows.tolist(), columns.tolist(), strict=True))
        graph = nx.Graph(zip(rows.tolist(), (columns + count).tolist(), strict=True))
        assert (
            len({column for _, column in pairs}) == len(pairs) == len(nx.max_weight_matching(graph))
        )


def shuffled_band(order, offsets):
    band = scipy.sparse.diags_array(
        [1] * len(offsets), offsets=offsets, shape=(order,) * 2, dtype=int
    )
    random = np.random.default_rng(1)
    return band.tocsr()[random.permutation(order)][:, random.permutation(order)]


@pytest.mark.parametrize("name", ["numpy", "native"])
def test_a_shuffled_band_does_not_stall_the_matching(name):
    band = shuffled_band(5000, range(-7, 8)).tocoo()
    assert (matching(Request("matching", {"backend": name}), 5000, band.row, band.col) >= 0).all()


def test_the_permanent_of_a_shuffled_band():
    counts = [0, 0, 1]  # the tribonacci numbers
    for _ in range(2000):
        counts.append(sum(counts[-3:]))
    assert ks.permanent(shuffled_band(2000, range(-1, 3))) == counts[-1]
