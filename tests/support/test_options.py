import inspect
from dataclasses import dataclass

import pytest

import gsum_spark as gs
from gsum_spark import cli
from gsum_spark.cli.config import command_keys
from gsum_spark.io.options import ReadOptions
from gsum_spark.support.options import flags_of, option, takes_options


def test_declared_options_become_keywords_with_their_help():
    @dataclass(frozen=True)
    class Options:
        depth: int = option(int, "How deep.", default=2)
        hidden: bool = False

    @takes_options(Options)
    def dig(place, **options):
        """Dig.

        Args:
            place: Where.

        Raises:
            OSError: At rock.
        """
        return place, Options(**options).depth

    assert (dig("here"), dig("here", depth=5)) == (("here", 2), ("here", 5))
    assert str(inspect.signature(dig)) == "(place, *, depth: int = 2)"
    assert "    place: Where.\n    depth: How deep.\n\nRaises:" in dig.__doc__
    with pytest.raises(TypeError, match="hidden"):
        dig("here", hidden=True)


def test_a_reading_option_reaches_python_the_commands_and_their_files():
    declared, commands = set(flags_of(ReadOptions)), command_keys(cli._app)
    assert declared == inspect.signature(gs.read_graph).parameters.keys() - {"source", "spark", "keep"}
    assert all(declared < commands[name] for name in ("summarize", "nightly", "inspect", "shard", "classify"))
