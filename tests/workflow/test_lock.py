"""Runs that want one folder. A second host is this process under another name."""

import errno
import fcntl
import os
import shutil
import socket

import pytest
from support.experiments import plan_of, snakemake, write_experiment

from glmbx.errors import InputError
from glmbx.workflow import lock
from glmbx.workflow.lock import locked


@pytest.fixture(autouse=True)
def quick_beats(monkeypatch):
    monkeypatch.setattr(lock, "SECONDS_BETWEEN_BEATS", 0.01)
    monkeypatch.setattr(socket, "gethostname", lambda: "login1.example")


def has_no_locks(*_):
    raise OSError(errno.ENOLCK, "No locks available")


@pytest.mark.parametrize(
    "flock", [fcntl.flock, lambda *_: None, has_no_locks], ids=["shared", "local", "none"]
)
def test_a_run_on_another_host_is_named_whatever_locks_there_are(tmp_path, monkeypatch, flock):
    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(lock, "BEATS_TO_WAIT", 2000)
    refusal = rf"still going on login1\.example \(process {os.getpid()}\)$"
    with locked(tmp_path):
        monkeypatch.setattr(socket, "gethostname", lambda: "login2")
        for _ in range(2):  # a refused run leaves the lock as it was
            with pytest.raises(InputError, match=refusal), locked(tmp_path):
                pass
    assert os.listdir(tmp_path / "work") == ["lock"]


@pytest.mark.parametrize(("host", "waits"), [("login1.example", False), ("login2", True)])
def test_a_killed_run_leaves_nothing_to_clean_up(tmp_path, monkeypatch, capsys, host, waits):
    with locked(tmp_path / "alive"):
        killed = shutil.copytree(tmp_path / "alive", tmp_path / "killed")
    monkeypatch.setattr(socket, "gethostname", lambda: host)
    with locked(killed):
        assert [path.name for path in killed.glob("work/lock.*")] == [f"lock.{host}.{os.getpid()}"]
    assert ("if the run on login1.example" in capsys.readouterr().err) == waits


@pytest.mark.slow
def test_the_workflow_leaves_the_files_of_a_run_on_another_host_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    path = write_experiment(tmp_path)
    theirs = plan_of(path).folder / "work/tracks-0123456789ab"
    with locked(plan_of(path).folder):
        theirs.mkdir()
        assert "still going on login1.example" in snakemake(path, succeeds=False)
    assert theirs.exists()
