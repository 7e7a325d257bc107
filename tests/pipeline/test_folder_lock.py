"""The lock of a run's folder, on file systems where flock fails."""

import errno
import os
import socket
import subprocess

import pytest

from dasksir.errors import InputError, RunError
from dasksir.pipeline.folder_lock import LOCK, FolderLock
from dasksir.pipeline.run_folder import RunFolder


@pytest.fixture(autouse=True, params=[errno.ENOSYS, errno.ENOLCK, None])
def flock_of_no_use(request, monkeypatch):
    """With None it always succeeds, as on a mount whose locks stay within each node."""

    def flock(*_):
        if request.param:
            raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr("fcntl.flock", flock)
    monkeypatch.setattr("dasksir.pipeline.folder_lock.BEAT_SECONDS", 0.02)


def test_a_live_run_on_another_node_keeps_its_folder(tmp_path, monkeypatch):
    host = socket.gethostname()
    with (first := FolderLock(tmp_path)).held():
        monkeypatch.setattr("socket.gethostname", lambda: "node2")
        with pytest.raises(InputError, match=f"another run.* on {host}"):
            FolderLock(tmp_path).held().__enter__()
        assert first.is_ours()
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("record", [b"node1\n1\nabc\n41\n", b"", b"\xff\0"])
def test_the_lock_of_a_run_killed_elsewhere_is_taken_over(tmp_path, monkeypatch, record):
    monkeypatch.setattr("dasksir.pipeline.folder_lock.SILENCE_SECONDS", 0.05)
    (tmp_path / LOCK).write_bytes(record)
    with (lock := FolderLock(tmp_path)).held():
        assert lock.is_ours()
    assert not any(tmp_path.iterdir())


def test_a_run_killed_on_this_node_costs_no_wait(tmp_path, monkeypatch):
    monkeypatch.delattr("dasksir.pipeline.folder_lock.sleep")
    (ended := subprocess.Popen(["true"])).wait()
    (tmp_path / LOCK).write_text(f"{socket.gethostname()}\n{ended.pid}\nabc\n")
    with (lock := FolderLock(tmp_path)).held():
        assert lock.is_ours()


def test_a_run_that_was_taken_for_dead_leaves_the_folder_to_its_successor(tmp_path):
    folder = RunFolder(tmp_path, overwrite=False)
    with pytest.raises(RunError, match="took over"), folder.locked():
        (tmp_path / LOCK).unlink()
        (tmp_path / LOCK).write_text("node2\n1\nabc\n")
        folder.publish({"scores.tsv": "late"})
    assert sorted(os.listdir(tmp_path)) == [LOCK, folder.scratch.name]
