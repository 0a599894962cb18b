from gsum_spark.execution import pieces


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
