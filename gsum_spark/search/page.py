"""The answers of a search as a page, which draws each query beside its matches and marks the edits."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.io.values import clipped
from gsum_spark.report.budget import RANK
from gsum_spark.report.columns import MAX_CHARACTERS
from gsum_spark.report.page import new_room, render, title_of
from gsum_spark.search.answers import IMAGES, SearchResult, ranks
from gsum_spark.search.exact.edits import edits_of, mapped_graphs
from gsum_spark.search.exact.open_pairs import OpenPairs
from gsum_spark.search.index.graphs import ROWS
from gsum_spark.search.index.shards import IndexShards
from gsum_spark.search.kernels.bounds import UNKNOWN
from gsum_spark.search.options import Exact, Gbda
from gsum_spark.search.pairs import GraphPairs
from gsum_spark.search.queries import Queries
from gsum_spark.search.wording import answers_sentence
from gsum_spark.storage.manifest import Manifest
from gsum_spark.support.arrays import Ints

MAX_MATCHES, MAX_ANSWERS = 48, 3000  # on a page: for one query, and in all
MAX_NODES, MAX_EDGES = 200, 600  # A larger graph is listed but not drawn, since nobody could read its picture.
_STEPS = 1_000_000  # of search for the mapping of a pair of GBDA's, whose answers have none
_BOND_TYPES = set("123456789")


def _drawable(ids: pa.Array, rows: pa.Table) -> pa.Table:
    small = (pc.field("nodes") <= MAX_NODES) & (pc.field("edges") <= MAX_EDGES)
    return rows.select(ROWS.names).filter(small & pc.field("graph").isin(ids)).cast(ROWS)


def _drawable_pairs(answers: pa.Table, shards: IndexShards, queries: Queries | None) -> tuple[Ints, OpenPairs]:
    """Fetch the graphs of the answers. Return the places of the answers that can be drawn, and those as pairs."""
    ids = [answers[side].cast(pa.string()).combine_chunks() for side in ("query", "graph")]
    wanted = pa.concat_arrays(ids[queries is not None :]).unique()
    found = shards.scan(shards.entries, ROWS.names, lambda rows: _drawable(wanted, rows)).gather()
    graphs = pa.concat_tables(found).sort_by("graph")
    sides = graphs if queries is None else _drawable(ids[0], queries.rows), graphs
    places = np.column_stack(
        [pc.index_in(own, rows["graph"]).fill_null(-1) for own, rows in zip(ids, sides, strict=True)]
    )
    drawn, pairs = np.flatnonzero(places.min(axis=1, initial=0) >= 0), OpenPairs(*sides, GraphPairs.joined([]))
    batch = pairs.batch(shards.directed)
    own = GraphPairs.of(batch, np.column_stack([places[drawn], 0 * drawn]))
    if IMAGES in answers.column_names:
        own.images[:] = pc.list_flatten(answers[IMAGES].take(drawn)).to_numpy()
    else:
        own.narrow(batch, UNKNOWN, _STEPS)
    return drawn, pairs._replace(pairs=own)


def _pictures(answers: pa.Table, shards: IndexShards, queries: Queries | None) -> pa.Array:
    """Return, as JSON, each answer's two graphs, its mapping and its edits. It is null if a graph is too large."""
    drawn, pairs = _drawable_pairs(answers, shards, queries)
    pictures: list[str | None] = [None] * len(answers)
    for at, (query, graph, images) in zip(drawn, mapped_graphs(*pairs, shards.directed), strict=True):
        picture = {"query": query._asdict(), "graph": graph._asdict(), "images": images}
        pictures[at] = json.dumps(picture | {"edits": list(edits_of(query, graph, images))}, default=np.ndarray.tolist)
    return pa.array(pictures, pa.string())


def _first_answers(result: SearchResult, columns: list[str]) -> pa.Table:
    def firsts(part: pa.Table) -> pa.Table:
        return part.select(columns).take(np.flatnonzero(ranks(part["query"]) < MAX_MATCHES)[:MAX_ANSWERS])

    parts: list[pa.Table] = []
    for part in result.with_images.parts.map(firsts).stream():
        if sum(map(len, parts := [*parts, part])) >= MAX_ANSWERS:
            break
    return pa.concat_tables(parts)[:MAX_ANSWERS]


def _has_molecules(manifest: Manifest) -> bool:
    """Tell whether the labels are those of SDF, so that bonds can be drawn as chemists do."""
    read_so = manifest["options"]["format"] in ("sdf", "smiles")
    return read_so or ("C" in manifest["labels"]["nodes"] and set(manifest["labels"]["edges"]) <= _BOND_TYPES)


def results_page(
    result: SearchResult, method: Exact | Gbda, manifest: Manifest, shards: IndexShards, queries: Queries | None
) -> bytes:
    """Return the page of the first answers. Without `queries`, the index was searched against itself."""
    names = [name for name in result.table.schema.names if name not in ("mapping", "edits")]
    answers = _first_answers(result, [*names, *[IMAGES] * isinstance(method, Exact)])
    columns = {str(at): clipped(answers[name].cast(pa.string()), MAX_CHARACTERS) for at, name in enumerate(names)}
    columns |= {"picture": _pictures(answers, shards, queries), RANK: -np.arange(len(answers))}
    shown = len((room := new_room("search")).add("answers", pa.table(columns)))
    facts = result.facts | {"graphs": manifest["graphs"]}
    data = {"columns": names, "kept": result.kept, "molecules": _has_molecules(manifest), "directed": shards.directed}
    nouns = {"queries": "query", "answers": "answer", "graphs": "graph"}
    tiles = [(f"{facts[key]:,}", noun if facts[key] == 1 else key) for key, noun in nouns.items()][queries is None :]
    title = f"{'Near duplicates' if queries is None else 'Matches'} in {title_of(str(shards))}"
    values = {"lead": answers_sentence(facts, method), "shown": shown, "answers": facts["answers"]}
    limits = {"max_matches": MAX_MATCHES, "molecules": data["molecules"]}
    return render("search", room, data, title=title, tiles=tiles, **values, **limits)
