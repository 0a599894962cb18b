"""An engine with no more than the contract asks for, to show that methods need no more."""

import pickle
import random

from pyspark import cloudpickle

from gsum_spark.engine.base import Pieces
from gsum_spark.engine.local import LocalEngine


def _sent(value):
    return pickle.loads(cloudpickle.dumps(value))


class BarePieces(Pieces):
    """Nothing is cached: each use computes the pieces again, in any order, with copies of the functions."""

    def __init__(self, engine, count, keyed, compute):
        super().__init__(engine, keyed)
        self._count, self._compute = count, compute

    def __reduce__(self):
        raise TypeError("A task cannot be sent pieces.")

    def pairs(self):
        pairs = list(self._compute())
        self.engine.random.shuffle(pairs)
        return pairs

    def __len__(self):
        return self._count

    def _map_with_keys(self, function):
        def compute():
            sent = _sent(function)
            return [(key, sent(key, piece)) for key, piece in self.pairs()]

        return BarePieces(self.engine, len(self), self.keyed, compute)

    def _join(self, other):
        def compute():
            others = dict(other.pairs())
            return [(key, (piece, others[key])) for key, piece in self.pairs()]

        return BarePieces(self.engine, len(self), True, compute)

    def union(self, other):
        return BarePieces(self.engine, len(self) + len(other), False, lambda: enumerate(self.gather() + other.gather()))

    def regroup(self, route, keys, build):
        """Messages are kept once they are sent, as shuffle files are."""
        messages = []

        def compute():
            if not messages:
                messages.extend(_sent(list(sent)) for sent in map(_sent(route), dict(self.pairs()).values()))
            received = [[] for _ in range(keys)]
            for key, message in (pair for sent in messages for pair in sent):
                received[key].append(message)
            return [(key, _sent(build)(key, own)) for key, own in enumerate(received)]

        return BarePieces(self.engine, keys, True, compute)

    def gather(self):
        return [piece for _, piece in sorted(self.pairs(), key=lambda pair: pair[0])]

    def stream(self):
        return iter(self.gather())


class BareEngine(LocalEngine):
    """It has neither broadcasts nor a cache, like a serverless Spark."""

    def __init__(self):
        self.random = random.Random(0)

    def pieces(self, values, keyed=True):
        return BarePieces(self, len(values), keyed, lambda: enumerate(_sent(values)))

    def _scan(self, parse, batches):
        return self.pieces(list(batches), keyed=False).map(parse)
