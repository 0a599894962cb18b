"""XML as a stream of elements. No entity is expanded, and nothing outside the file is fetched."""

from abc import ABC, abstractmethod
from xml.parsers import expat

from gsum_spark.support.errors import InputError

_MAX_DEPTH = 1000


class XmlReader(ABC):
    def __init__(self, path: str, encoding: str | None = None) -> None:
        """Without an `encoding`, the file's own word for it holds."""
        self.path, self._parser = path, expat.ParserCreate(encoding)
        self.open: list[str] = []  # the elements around the present one, without their prefixes

    @abstractmethod
    def start(self, tag: str, given: dict[str, str]) -> None: ...

    @abstractmethod
    def end(self, tag: str) -> None: ...

    def text(self, text: str) -> None:  # noqa: B027 (some formats keep all in attributes)
        pass

    @property
    def line(self) -> int:
        return self._parser.CurrentLineNumber

    def refusal(self, problem: str) -> InputError:
        return InputError(f"{self.path}: line {self.line} {problem}")

    def _start(self, tag: str, given: dict[str, str]) -> None:
        if len(self.open) > _MAX_DEPTH:
            raise self.refusal(f"lies over {_MAX_DEPTH:,} elements deep. Mend it.")
        self.start(tag := tag.rpartition(":")[2], given)
        self.open.append(tag)

    def _entity(self, *_: object) -> None:
        raise self.refusal("uses an XML entity, which gsum does not expand. Write its text out.")

    def parse(self, content: bytes) -> None:
        parser, content = self._parser, content.lstrip()
        parser.StartElementHandler, parser.EndElementHandler = self._start, lambda _: self.end(self.open.pop())
        parser.CharacterDataHandler, parser.buffer_text = self.text, True
        parser.EntityDeclHandler = parser.SkippedEntityHandler = self._entity
        try:
            parser.Parse(content, True)
        except expat.ExpatError as error:
            told = expat.ErrorString(error.code)
            if told in ("no element found", "unclosed token"):
                raise self.refusal("is the last, but the XML goes on: it was cut short. Export it again.") from None
            raise self.refusal(f"is not sound XML ({told}). Mend it, or name the file's --encoding.") from None
        except InputError:
            raise
        except (ValueError, LookupError):
            raise self.refusal("names an encoding that XML is not read in. Name it with --encoding.") from None
