"""`python -m gsum_spark` is the `gsum` command."""

import sys

from gsum_spark.cli import main

if __name__ == "__main__":
    sys.exit(main())
