import threading

import numpy as np
import pytest

import gsum_spark as gs
from gsum_spark.execution import pieces
from gsum_spark.execution.pieces import LocalPieces
from gsum_spark.progress import collected, notice
from tests.graphs import graph_of, planted, tables_of


def test_regroup_sends_parcels_to_their_groups(backend):
    groups = backend.pieces([[1, 2, 3], [4, 5], []]).regroup(
        lambda numbers: [(number % 2 * 2, number) for number in numbers], 3, lambda group, held: (group, sorted(held))
    )
    assert groups.gather() == list(groups.stream()) == [(0, [2, 4]), (1, []), (2, [1, 3, 5])]


def test_pieces_keep_their_numbers(backend):
    letters = backend.pieces(["a", "b", "c"])
    assert letters.numbered().zip(letters.map(str.upper)).gather() == [
        ((0, "a"), "A"),
        ((1, "b"), "B"),
        ((2, "c"), "C"),
    ]


def test_totals_are_added_in_one_order(backend, monkeypatch):
    monkeypatch.setattr(pieces, "FAN_IN", 2)
    total = backend.pieces(list("abcde")).total(str.__mul__, 2, lambda parts: f"({'+'.join(parts)})")
    assert total == "(((aa+bb)+(cc+dd))+((ee)))"


@pytest.mark.parametrize("method", [gs.Blocks(sample_edges=900), gs.Lossless(), gs.KSummary(k=4), gs.Regularity()])
def test_threads_change_no_result(monkeypatch, method):
    found = []
    for threads in (1, 4):
        monkeypatch.setattr("gsum_spark.execution.threads.thread_count", lambda threads=threads: threads)
        graph = graph_of(planted(np.arange(240) % 3, 2400, 0).tolist(), shard_edges=500)
        found.append(tables_of(gs.summarize(graph, method)))
    assert found[0] == found[1]


def test_pieces_in_this_process_run_side_by_side_in_the_callers_context(monkeypatch):
    monkeypatch.setattr("gsum_spark.execution.threads.thread_count", lambda: 2)
    both = threading.Barrier(2, timeout=30)

    def work(piece):
        both.wait()
        notice(piece)
        return set(LocalPieces(range(9)).map(lambda _: threading.get_ident()).gather()) == {threading.get_ident()}

    with collected() as told:
        assert LocalPieces("ab").map(work).gather() == [True, True]
    assert sorted(told) == ["a", "b"]
