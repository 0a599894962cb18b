import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

from pyspark import cloudpickle

import gsum_spark
from gsum_spark.hashing import uniforms

PROGRAM = """
import logging, numpy
logging.basicConfig(level="INFO")
from gsum_spark import hashing
print(hashing.__file__, hashing.uniforms(1, numpy.arange(2)))
"""


def test_a_kernel_is_compiled_once_wherever_the_package_lies(tmp_path):
    shutil.copytree(Path(gsum_spark.__file__).parent, tmp_path / "one/gsum_spark", ignore=lambda *_: ["__pycache__"])
    zipped = shutil.make_archive(tmp_path / "other", "zip", tmp_path / "one")

    def compiles(place):
        variables = os.environ | {"PYTHONPATH": str(place), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run(
            [sys.executable, "-c", PROGRAM], cwd=tmp_path, env=variables, capture_output=True, text=True
        )
        assert done.stdout.startswith(str(place)), done.stderr
        return "Compiling" in done.stderr

    assert [compiles(tmp_path / "one"), compiles(zipped)] == [True, False]
    next((tmp_path / "cache").rglob("*uniforms*")).write_bytes(b"cut short")
    assert compiles(zipped)


def test_a_kernel_reaches_a_task_by_name_and_so_with_its_cache():
    assert len(cloudpickle.dumps(uniforms)) < 100
    assert pickle.loads(cloudpickle.dumps(uniforms)) is uniforms
