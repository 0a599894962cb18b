"""Pack a wheel and its dependencies for `spark-submit --archives`: environment.py WHEEL ARCHIVE.tar.gz [EXTRA ...]

Every package has the version that this Python has, since drivers and executors exchange pickles. The archive holds no
interpreter and no Spark: the cluster has those, so the wheel must be the one without pyspark.
"""

import gzip
import re
import subprocess
import sys
import tarfile
import tempfile
from importlib import metadata
from pathlib import Path

_LAUNCHER = """\
#!/bin/sh
# The machine's own Python, with the packages of this archive before any others.
packages="$(cd "$(dirname "$0")/../packages" && pwd)"
export PYTHONPATH="$packages${PYTHONPATH:+:$PYTHONPATH}"
exec "${GSUM_PYTHON:-python%d.%d}" -s "$@"
"""
_UNUSED = re.compile(r"/(tests|pyarrow/include|pyarrow/src|labextension)$")


def main(wheel: str, archive: str, *extras: str) -> None:
    wanted = f"{wheel}[{','.join(extras)}]" if extras else wheel
    with tempfile.TemporaryDirectory() as folder:
        root, versions = Path(folder, "environment"), Path(folder, "versions.txt")
        versions.write_text("".join(f"{own.name}=={own.version}\n" for own in metadata.distributions()))
        install = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        subprocess.run([*install, "--target", root / "packages", "--constraint", versions, wanted], check=True)
        (root / "bin").mkdir()
        (root / "bin/python").write_text(_LAUNCHER % sys.version_info[:2])
        (root / "bin/python").chmod(0o755)
        with (
            gzip.open(f"{archive}.part", "wb", compresslevel=1) as packed,
            tarfile.open(fileobj=packed, mode="w|") as tar,
        ):
            for name in ("bin", "packages"):
                tar.add(root / name, name, filter=lambda entry: None if _UNUSED.search(entry.name) else entry)
    Path(f"{archive}.part").replace(archive)


if __name__ == "__main__":
    main(*sys.argv[1:])
