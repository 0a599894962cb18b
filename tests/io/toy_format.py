"""A format for the test of the registry: a first line `ARROWS`, and then edges such as `a>b`."""

from gsum_spark.io.formats.contract import GraphFormat, starts_with
from gsum_spark.io.formats.document import GraphDocument, document_opener
from gsum_spark.io.source import GraphMetadata


def read_arrows(name, content):
    document = GraphDocument(name, GraphMetadata(directed=True))
    for number, line in enumerate(content.decode().splitlines(), 1):
        if ">" in line:
            document.edges.add(number, tuple(line.split(">")), {})
    return document


ARROWS = GraphFormat("arrows", document_opener(read_arrows), starts_with(rb"ARROWS\n"), "arrows")
