import numpy as np
import pytest

from gsum_spark import InputError
from gsum_spark.engine.session import engine_for
from gsum_spark.generate.graphs import dense_plan, edge_table, shuffled, sparse_plan, truth_table

LOCAL = engine_for(None)


@pytest.fixture(autouse=True)
def several_pieces(monkeypatch):
    monkeypatch.setattr("gsum_spark.generate.graphs.BATCH_ROWS", 700)


def drawn(plan):
    edges, truth = edge_table(plan, LOCAL).to_arrow(), truth_table(plan, LOCAL).to_arrow().sort_by("id")
    assert truth["id"].to_pylist() == list(range(plan.nodes))
    src, dst = edges["src"].to_numpy(), edges["dst"].to_numpy()
    assert len(set(zip(src, dst, strict=True))) == len(src) == plan.edges
    assert (src != dst).all() and (src < dst).all() != plan.directed
    return src, dst, truth["block"].to_numpy()


@pytest.mark.parametrize("nodes", [1, 2, 5, 16, 17, 1000])
def test_shuffling_is_a_permutation(nodes):
    assert sorted(shuffled(np.arange(nodes), nodes, 7)) == list(range(nodes))


@pytest.mark.parametrize("directed", [False, True])
def test_a_sparse_graph_is_as_ordered(directed):
    src, dst, blocks = drawn(sparse_plan(1000, 8000, 5, 0.25, 4, directed, 0))
    sizes = np.bincount(blocks)
    assert (len(src), (blocks[src] != blocks[dst]).mean()) == (8000, 0.25)
    assert sizes.max() / sizes.min() == pytest.approx(4, rel=0.03)
    assert abs(np.corrcoef(blocks, np.arange(1000))[0, 1]) < 0.1


@pytest.mark.parametrize("nodes", [50, 51])
@pytest.mark.parametrize("directed", [False, True])
def test_every_pair_can_be_drawn(nodes, directed):
    pairs = nodes * (nodes - 1) // (2 - directed)
    assert len(drawn(sparse_plan(nodes, pairs, 1, 0, 1, directed, 0))[0]) == pairs
    with pytest.raises(InputError, match="do not fit"):
        sparse_plan(nodes, pairs + 1, 1, 0, 1, directed, 0)


def test_dense_densities_spread_from_0_to_1():
    src, dst, blocks = drawn(dense_plan(300, 10, 1, True, 0))
    densities = np.bincount(blocks[src] * 10 + blocks[dst], minlength=100) / 900
    assert np.quantile(densities, [0.1, 0.5, 0.9]) == pytest.approx([0.1, 0.5, 0.9], abs=0.12)


def test_spark_draws_the_same_graph(spark):
    plan = sparse_plan(1000, 2500, 4, 0.2, 2, False, 3)
    for table in (edge_table, truth_table):
        assert table(plan, engine_for(spark)).to_arrow() == table(plan, LOCAL).to_arrow()
    assert edge_table(plan._replace(seed=4), LOCAL).to_arrow() != edge_table(plan, LOCAL).to_arrow()


@pytest.mark.parametrize("directed", [False, True])
def test_the_same_share_of_the_edges_leaves_each_level(directed):
    src, dst, _ = drawn(plan := sparse_plan(1200, 8000, 25, 0.25, 2, directed, 0, [6, 2]))
    truth = truth_table(plan, LOCAL).to_pandas().sort_values("id")
    assert truth.nunique().tolist() == [1200, 25, 6, 2]
    assert truth.groupby("block").level_1.nunique().max() == truth.groupby("level_1").level_2.nunique().max() == 1
    leaving = [(own[src] != own[dst]).sum() for own in truth.to_numpy().T[1:]]
    assert leaving == [2000, 500, 125]


@pytest.mark.parametrize(
    ("groups", "message"), [([10], "10 is not below 10"), ([2, 5], "finest first"), ([0], "at least 1")]
)
def test_levels_must_get_coarser(groups, message):
    with pytest.raises(InputError, match=message):
        sparse_plan(1000, None, 10, 0.2, 1, False, 0, groups)
