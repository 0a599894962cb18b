"""The names of Arrow's types, as manifests and packed files record them."""

import re

import pyarrow as pa


def type_named(name: str) -> pa.DataType | None:
    """Return the type that prints so, or None if there is none that a kept column can have."""
    try:
        if found := re.fullmatch(r"timestamp\[(\w+), tz=(.+)\]", name):
            return pa.timestamp(*found.groups())
        if found := re.fullmatch(r"decimal(128|256)\((\d+), (-?\d+)\)", name):
            return (pa.decimal128 if found[1] == "128" else pa.decimal256)(int(found[2]), int(found[3]))
        if found := re.fullmatch(r"fixed_size_binary\[(\d{1,9})\]", name):
            return pa.binary(int(found[1]))
        return pa.type_for_alias(name)
    except (ValueError, OverflowError):
        return None
