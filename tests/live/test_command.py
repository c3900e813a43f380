"""A user's program, as the place where orders go."""

import json

import psutil
import pytest
from helpers import fault
from real_home_assistant import eventually

from dtu_pyomo.connectors import command


@pytest.fixture
def send(write, tmp_path):
    def send(script, *arguments, limit_s=20):
        write("apply", f"#!/bin/sh\n{script}\n").chmod(0o755)
        command.send(["./apply", *arguments], tmp_path, {"setpoint_c": 20}, limit_s, {"HA_TOKEN"})

    return send


def test_it_gets_the_order_and_its_arguments_as_written_but_no_secret(send, tmp_path, monkeypatch):
    monkeypatch.setenv("HA_TOKEN", "s3cret")
    send('cat > order; echo "$1 $HA_TOKEN." > seen', "$HOME; *")
    assert json.loads((tmp_path / "order").read_text()) == {"setpoint_c": 20}
    assert (tmp_path / "seen").read_text() == "$HOME; * .\n"


def test_a_failure_has_only_its_last_words(send):
    message = fault(send, "seq 500000 >&2; echo no relay >&2; exit 3")
    assert "exit status 3" in message
    assert message.endswith("500000 no relay")
    assert len(message) < 400


def test_a_child_that_it_leaves_running_is_not_waited_for(send, tmp_path):
    send("sleep 60 & echo $! > child")
    child = psutil.Process(int((tmp_path / "child").read_text()))
    assert child.status() != psutil.STATUS_ZOMBIE
    child.kill()


def test_one_that_hangs_is_stopped_with_its_children(send, tmp_path):
    def has_ended():
        try:
            return psutil.Process(int((tmp_path / "child").read_text())).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert "took over 1 s" in fault(send, "sleep 60 & echo $! > child; wait", limit_s=1)
    assert eventually(has_ended)
