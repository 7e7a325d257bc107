"""Kernels are compiled once for all of a user's jobs, and no state of the cache breaks one."""

import os
import subprocess
import sys

import pytest

PROGRAM = """if True:
    import sys, numpy as np
    from dasksir.matrix.packed_kernels import pack
    packed = np.zeros((1, 1), np.uint8)
    assert pack(np.array([[0, 1, 2, 9]], sys.argv[1]), 9.0, packed) and packed[0, 0] == 0b01001011
    print("compiled" if pack._cache_misses else "loaded")
"""


@pytest.fixture
def start_job(tmp_path):
    def start(kind="int8"):
        """Each has a temporary folder of its own."""
        (scratch := tmp_path / os.urandom(4).hex()).mkdir()
        variables = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "TMPDIR": str(scratch)}
        variables.pop("NUMBA_CACHE_DIR", None)
        command = sys.executable, "-c", PROGRAM, kind
        return subprocess.Popen(command, env=variables, stdout=subprocess.PIPE, text=True)

    return start


def outcomes(*jobs):
    return [job.communicate()[0].strip() for job in jobs]


@pytest.mark.thorough
def test_jobs_that_compile_at_once_serve_the_later_ones(start_job):
    assert outcomes(start_job("int8"), start_job("float32")) == ["compiled"] * 2
    assert outcomes(start_job("int8"), start_job("float32")) == ["loaded"] * 2


def test_a_file_that_is_damaged_or_open_to_others_is_not_run(start_job, tmp_path):
    outcomes(start_job())
    (file,) = (tmp_path / "dasksir").iterdir()
    file.write_bytes(file.read_bytes()[:-100])
    assert outcomes(start_job()) + outcomes(start_job()) == ["compiled", "loaded"]
    file.parent.chmod(0o777)
    assert outcomes(start_job()) == ["compiled"]
