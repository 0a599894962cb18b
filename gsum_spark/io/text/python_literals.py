"""What NetworkX prints into its lists as Python would: a dict of attributes, and nodes that are tuples."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.io.text.lines import decoded
from gsum_spark.io.values import as_text, replaced

ATTRIBUTES = r"[ \t,;|]+\{(?:'.*)?\}[ \t]*$"  # the dict that ends a row
_ITEM = r"""-?[0-9][0-9.e+-]*|'[^'"]*'|np\.\w+\([^()"]*\)|None|True|False"""


def _tuple_of(item: str) -> str:
    return rf"\((?:(?:{item}), ?)+(?:{item})?\)"


TUPLE = _tuple_of(f"{_ITEM}|{_tuple_of(_ITEM)}")


def with_quoted_tuples(lines: pa.Array) -> pa.Array:
    """Put each tuple in quotes, unless it has them, so that it is one field."""
    return replaced(lines, rf'"({TUPLE})"|({TUPLE})', r'"\1\2"')


def attribute_keys(rows: list[bytes]) -> tuple[str, ...]:
    keys = [decoded(key) for row in rows for key in re.findall(rb"(?:\{|, )'([^']+)': ", row)]
    return tuple(dict.fromkeys(keys))[:100]


def attribute(rows: pa.Array, key: str) -> pa.Array:
    pattern = (
        rf"""[{{ ]'{re.escape(key)}': (?:np\.\w+\()?(?:'(?P<text>[^']*)'|"(?P<other>[^"]*)"|(?P<plain>[^,)}}]*))"""
    )
    found = pc.extract_regex(rows.cast(pa.large_binary()), pattern).flatten()
    return as_text(pc.binary_join_element_wise(*found, pa.scalar(b"", pa.large_binary())))
