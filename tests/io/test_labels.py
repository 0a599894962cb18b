import pytest

import gsum_spark as gs
from tests.graphs import write_rows


def labels(tmp_path, listed, label):
    (tmp_path / "nodes.csv").write_text(listed)
    edges = write_rows(tmp_path / "edges", [(1, 2), (2, 3)])
    [labelling] = gs.read_graph(edges, nodes=tmp_path / "nodes.csv", label=label)._inner.labellings.values()
    return labelling.column().to_pylist()


def test_labels_come_back_as_they_went_in(tmp_path):
    assert labels(tmp_path, "1,7\n2,-1\n3,7\n", 2) == [7, -1, 7]
    assert labels(tmp_path, "id,zip\n3,007\n1,7\n1,7\n4,\n", "zip") == ["7", None, "007", None]


@pytest.mark.parametrize(
    ("listed", "label", "message"),
    [
        ("1,a\n2,a\n1,b\n", 2, "Node 1 has two labels"),
        ("id,kind\n1,a\n", "sort", "no column 'sort' for --label"),
        ("id,kind\n1,a\n", "id", "holds the ids"),
    ],
)
def test_faults(tmp_path, listed, label, message):
    with pytest.raises(gs.InputError, match=message):
        labels(tmp_path, listed, label)
