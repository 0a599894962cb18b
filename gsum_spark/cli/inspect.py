"""`gsum inspect`."""

from typing import Any

from gsum_spark.cli.flags import DEFAULT_READING, DEFAULT_SESSION, Reading, Session
from gsum_spark.cli.text import print_result, shortened, table_lines
from gsum_spark.support.errors import InputError, require_whole
from gsum_spark.support.text import counted, graph_words

_MOST_COLUMNS = 12  # that are printed


def _facts(result: dict[str, Any]) -> list[str]:
    separator = {"\t": "tab", " ": "blanks"}.get(result.get("separator") or "", repr(result.get("separator")))
    facts = {
        "Format": result["format"] + "".join(f", in {packing}" for packing in reversed(result["compression"])),
        "Files": f"{result['files']:,}" if result["files"] > 1 else None,
        "Encoding": result.get("encoding"),
        "Separator": separator if result.get("separator") else None,
        "Header": {True: "yes", False: "none", None: None}[result.get("header")],
        "Node attributes": ", ".join(map(repr, result["node_attributes"])),
    }
    if result["complete"]:
        kind = f"{'bipartite; ' * result['bipartite']}{'integer' if result['integer_ids'] else 'text'} ids"
        facts["Graph"] = f"{graph_words(result)}, from {counted(result['rows'], 'row')}; {kind}"
    elif "error" not in result:
        rows = "" if result["estimated_rows"] is None else f"about {result['estimated_rows']:,} rows, "
        said = {True: "directed", False: "undirected", None: "its direction will follow from all rows"}
        facts["Graph"] = (
            f"{rows}judged by the start alone; {'bipartite; ' * result['bipartite']}{said[result['directed']]}"
        )
    return [f"{name + ':':<17}{value}" for name, value in facts.items() if value]


def _sample(result: dict[str, Any]) -> list[str]:
    columns = result["columns"]
    shown = [at for at, column in enumerate(columns) if at < _MOST_COLUMNS or column["role"]]

    def cells(row: list[str | None]) -> list[str]:
        return ["(missing)" if at >= len(row) or row[at] is None else shortened(row[at]) for at in shown]

    names = [shortened(columns[at]["name"] or f"column {at + 1}") for at in shown]
    roles = [f"({columns[at]['role'] or 'left out'})" for at in shown]
    lines = table_lines([""] * len(shown), [names, roles, *map(cells, result["first_rows"])], numeric=0)
    return lines + [f"... and {counted(more, 'more column')}." for more in [len(columns) - len(shown)] if more]


def inspect(
    graph: str,
    /,
    *,
    rows: int = 5,
    full: bool = False,
    reading: Reading = DEFAULT_READING,
    session: Session = DEFAULT_SESSION,
) -> None:
    """Show how a graph will be read. Of a large one, only the start is looked at.

    Args:
        graph: A file, a folder, a glob, or table:NAME.
        rows: How many rows to show.
        full: Read and check all rows, however many they are.
    """
    require_whole("--rows", rows, 0, 1000)
    options = reading.options()
    from gsum_spark.cli.workplace import workplace
    from gsum_spark.engine.session import engine_for
    from gsum_spark.io.graph.inspection import inspection
    from gsum_spark.io.graph.layout import estimated_rows

    with workplace(
        session, reading.paths(graph), lambda at: estimated_rows(graph, options, at) if full else 0
    ) as spark:
        result = {"path": graph, **inspection(graph, options, engine_for(spark), rows, full)}
    print_result(
        session.json, result, [*_facts(result), *(_sample(result) if result["columns"] else ()), *result["notices"]]
    )
    if "error" in result:
        raise InputError(result["error"])
