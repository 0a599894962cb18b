import pytest

from benchmarks.table import HEADING, Row, Suite, read_suites, share_of, times_as_fast, with_suite


@pytest.mark.parametrize("after", ["", "\nText.\n\n| Another | table |\n"])
def test_a_suite_replaces_its_own_rows_alone(after):
    page = f"# Title\n\n{HEADING}{after}"
    for suite, program in (("b", "old"), ("a", "first"), ("b", "new")):
        page = with_suite(page, suite, "machine", [Row("graph", program, seconds=1234.5)], ["a", "b"])
    rows = [
        f"| **`{suite}`** | machine |  |  |  |  |\n| graph | {program} |  | 1,234 |  |  |\n"
        for suite, program in (("a", "first"), ("b", "new"))
    ]
    assert page == f"# Title\n\n{HEADING}{''.join(rows)}{after}"


def test_losses_and_misses_are_bold():
    assert times_as_fast(1, 12, 10) == "12.0 times as fast (target 10)"
    assert times_as_fast(1, 8, 10) == "**8.0 times as fast (target 10: missed)**"
    assert times_as_fast(2, 1) == "**0.50 times as fast**"
    assert share_of(1001, 1000, "code", 1.002) == "1.0010 times the code (target 1.002)"
    assert share_of(1001, 1000, "code") == "**1.0010 times the code**"


def test_rows_are_read_back_with_their_inputs():
    ours, theirs = Row("graph", "`summarize`", "NMI 1", 1234, "5 + 6"), Row("", "peer", verdicts=["won", "**lost**"])
    page = with_suite(f"{HEADING}\nNotes.\n", "a", "machine", [ours, theirs], ["a"])
    assert read_suites(page) == {"a": Suite("machine", [ours, theirs._replace(input="graph")])}
