import numpy as np
import pytest

from gsum_spark.engine.session import engine_for
from gsum_spark.generate.preferential import preferential_table


def test_new_nodes_link_to_distinct_earlier_ones_and_favour_hubs():
    table = preferential_table(20_000, 5, 0, engine_for(None))
    src, dst = (column.to_numpy() for column in table.to_arrow().columns)
    assert len(set(zip(src, dst, strict=True))) == len(src) == len(table) and (dst < src).all()
    assert (np.bincount(src)[5:] == 5).all()
    degrees = np.bincount(np.append(src, dst))
    assert (degrees >= 50).mean() == pytest.approx(5 * 6 / (50 * 51), rel=0.2)  # the model's tail


def test_batches_on_spark_make_the_same_graph(spark, monkeypatch):
    whole = preferential_table(500, 3, 1, engine_for(None)).to_arrow()
    monkeypatch.setattr("gsum_spark.generate.preferential.BATCH_ROWS", 600)
    assert preferential_table(500, 3, 1, engine_for(spark)).to_arrow() == whole
