"""Runs of whole numbers: gaps between ids, lengths, labels and multiplicities."""

from gsum_spark.summary.archive.kernels.arithmetic import CERTAIN, Coder, code_bit, code_counted, overrun
from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import kernel

_MAX_BITS, _LEARNT_BITS = 62, 6
_WIDTHS, _DIGITS = 4, 4 + 8 * 64  # where their counters start
COUNTERS = _DIGITS + (64 << _LEARNT_BITS)


@kernel
def code_numbers(coder: Coder, counters: Ints, numbers: Ints) -> None:
    """Numbers from 0 to 2^62 - 1: whether each repeats the last; if not, its width in unary and then its digits."""
    last, last_width, repeats = 0, 0, 0
    for place in range(len(numbers)):
        if overrun(coder):
            return
        number = numbers[place]
        repeats = repeats << 1 & 2 | code_counted(coder, counters, repeats, int(number == last))
        if not repeats & 1:
            width, widths = 0, _WIDTHS + 64 * min(last_width, 7)
            while width < _MAX_BITS and code_counted(coder, counters, widths + width, int(number >> width > 0)):
                width += 1
            last, last_width = min(width, 1), width
            for digit in range(width - 2, -1, -1):
                bit = number >> digit & 1
                if last < 1 << _LEARNT_BITS:
                    last = last << 1 | code_counted(coder, counters, _DIGITS + (width << _LEARNT_BITS) + last, bit)
                else:
                    last = last << 1 | code_bit(coder, CERTAIN // 2, bit)
        numbers[place] = last
