"""What the reader says of the files of single graphs, and the rows that it skips there, on their way to the driver."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import pyarrow as pa

from gsum_spark.engine.local import LocalPieces
from gsum_spark.io.hints import SKIPPED_ROWS, SkippedRows
from gsum_spark.io.source import NodeIdAdvice, Source
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import notice
from gsum_spark.support.text import counted

_MAX_TOLD, _MAX_SKIPPED = 10, 100_000


class FileNotices(NamedTuple):
    """The remarks on files of single graphs, and their skipped rows, which tasks return to the driver."""

    remarks: tuple[str, ...] = ()  # the first few
    total: int = 0
    skipped: tuple[dict[str, Any], ...] = ()

    @classmethod
    def of(cls, source: Source, copy: str, origin: str) -> "FileNotices":
        """Collect them from a source that was read from a scratch `copy` of the path `origin`."""
        table = source.hints.skipped.table() if source.hints.skipped else None
        rows = table.to_arrow().to_pylist() if table else []
        rows = [row | {"file": row["file"].replace(copy, origin)} for row in rows]
        remarks = tuple(own.replace(copy, origin) for own in source.remarks if not isinstance(own, NodeIdAdvice))
        return cls(remarks, len(remarks), tuple(rows))

    @classmethod
    def joined(cls, parts: Iterable["FileNotices"]) -> "FileNotices":
        listed = [part for part in parts if part.total]
        if len(skipped := [row for part in listed for row in part.skipped]) > _MAX_SKIPPED:
            raise InputError(f"Over {_MAX_SKIPPED:,} rows are bad, as at {skipped[0]['file']}. Check the flags.")
        remarks = sorted(remark for part in listed for remark in part.remarks)[:_MAX_TOLD]
        return cls(tuple(remarks), sum(part.total for part in listed), tuple(skipped))

    def tell(self, skipped: SkippedRows | None) -> None:
        for remark in self.remarks:
            notice(remark)
        if more := self.total - len(self.remarks):
            notice(f"... and {counted(more, 'more remark')} on other files. gsum inspect shows those of one.")
        if skipped and self.skipped:
            order = [("file", "ascending"), ("line", "ascending")]
            rows = pa.Table.from_pylist(list(self.skipped), SKIPPED_ROWS).sort_by(order)
            skipped.add(FileNotices, LocalPieces([rows]), len(rows))
