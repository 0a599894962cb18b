"""Sparse matrices of counts, against dense ones."""

import numpy as np
import pytest

from gsum_spark.methods.blocks.kernels import sparse_counts
from gsum_spark.methods.blocks.kernels.sparse_counts import SparseCounts, add_counts, count_at, out_of_room

ROWS, WIDTH = 4, 300


@pytest.fixture(autouse=True)
def hashed(monkeypatch):
    monkeypatch.setattr(sparse_counts, "_MAX_PLAIN_CELLS", 0)


def empty(spare):
    return SparseCounts.of([(0, *np.empty((3, 0), int))], (1, ROWS), WIDTH, spare)


@pytest.mark.parametrize("seed", range(5))
def test_rows_grow_turn_plain_and_forget_zeros(seed):
    random, counts, dense = np.random.default_rng(seed), empty(100), np.zeros((ROWS, WIDTH), int)
    for _ in range(12):
        rows = random.choice(ROWS, 60, p=[0.8, 0.12, 0.05, 0.03])
        columns, amounts = random.integers(0, WIDTH, 60), random.integers(1, 4, 60)
        add_counts(counts, 0, rows, columns, amounts)
        np.add.at(dense, (rows, columns), amounts)
        rows, columns = np.nonzero(dense * (random.random(dense.shape) < 0.3))
        add_counts(counts, 0, np.ascontiguousarray(rows), np.ascontiguousarray(columns), -dense[rows, columns])
        dense[rows, columns] = 0
    assert [[count_at(counts, 0, row, column) for column in range(WIDTH)] for row in range(ROWS)] == dense.tolist()
    _, masks, filled = counts.heads[0].T
    assert masks[0] == 0 and masks[1:].all() and not out_of_room(counts)
    assert filled[1:].tolist() == np.count_nonzero(dense[1:], axis=1).tolist()


def test_a_full_pool_is_reported():
    add_counts(counts := empty(0), 0, np.zeros(50, int), np.arange(50), np.ones(50, int))
    assert out_of_room(counts)


def test_memory_follows_the_entries_and_not_the_square_of_the_rows():
    rows = np.repeat(np.arange(100_000), 3)
    counts = SparseCounts.of([(0, rows, np.arange(300_000) // 7, np.ones(300_000, int))], (1, 100_000), 100_000, 0)
    assert counts.cells.nbytes <= 64 * 100_000
