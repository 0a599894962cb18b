"""The `gsum` command as a process of its own, also by `python -m gsum_spark`."""

import gc
import sys

_OBJECTS_BETWEEN_COLLECTIONS = 500_000  # not 700: importing the libraries makes many, and few are garbage


def main() -> int:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    from gsum_spark import cli

    status = cli.main()
    gc.freeze()  # spares the collections at exit, which would take a tenth of a short run
    return status


if __name__ == "__main__":
    sys.exit(main())
