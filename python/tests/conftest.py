"""The tests run against the real operator.

It uses the brokers in SQUINT_TEST_BROKERS if there are any, and otherwise its own.
"""

import contextlib
import dataclasses
import os
import socket
import subprocess
import time
import urllib.request
import uuid
from pathlib import Path

import pytest
import squintstream

ROOT = Path(__file__).parents[2]


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"127.0.0.1:{server.getsockname()[1]}"


@dataclasses.dataclass
class Operator:
    binary: str
    brokers: str
    api: str
    app: str
    input: str
    blends: str
    output: str
    process: subprocess.Popen | None = None

    def client(self, **options):
        usual = {"brokers": self.brokers, "input": self.input, "api": self.api, "app_id": self.app}
        return squintstream.Client(**{**usual, **options})

    def send(self, *args):
        command = [self.binary, "send", "--brokers", self.brokers, "--input", self.input, *args]
        return subprocess.run(command, check=True, capture_output=True, text=True).stderr


@pytest.fixture(scope="session")
def binary(tmp_path_factory):
    if given := os.environ.get("SQUINT_TEST_BINARY"):
        return given
    path = tmp_path_factory.mktemp("bin") / "squint"
    subprocess.run(["go", "build", "-o", path, "./cmd/squint"], cwd=ROOT, check=True)
    return str(path)


@contextlib.contextmanager
def running(binary, folder, *flags, embedded=False):
    """Run an operator. An embedded one has the default names, and others their own."""
    brokers = None if embedded else os.environ.get("SQUINT_TEST_BROKERS")
    prefix = "" if embedded else f"py-{uuid.uuid4().hex[:8]}-"
    names = [prefix + name for name in ("squint", "losses", "blends", "weights")]
    operator = Operator(binary, brokers or free_address(), free_address(), *names)
    http = free_address()
    command = [binary, "run", "--brokers", operator.brokers, "--api", operator.api, "--http", http]
    command += ["--app-id", operator.app, "--input", operator.input, "--output", operator.output]
    command += ["--blends", operator.blends, "--partitions", "3", "--partitioner", "murmur2"]
    command += ["--state-dir", str(folder)] if brokers else ["--embedded"]
    operator.process = subprocess.Popen([*command, *flags])
    try:
        await_ready(operator.process, http)
        yield operator
    finally:
        operator.process.kill()
        operator.process.wait()


def await_ready(process, http):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    deadline = time.monotonic() + 120
    while process.poll() is None and time.monotonic() < deadline:
        with contextlib.suppress(OSError), opener.open(f"http://{http}/readyz", timeout=5):
            return
        time.sleep(0.1)
    pytest.fail("the operator did not become ready")


@pytest.fixture(scope="session")
def operator(binary, tmp_path_factory):
    with running(binary, tmp_path_factory.mktemp("state")) as started:
        yield started


@pytest.fixture
def start(binary, tmp_path):
    """Start an operator with other flags, for one test."""
    with contextlib.ExitStack() as stack:
        yield lambda *flags, **how: stack.enter_context(running(binary, tmp_path, *flags, **how))


@pytest.fixture
def name():
    """A stream that no other test has."""
    return f"shop ä/{uuid.uuid4().hex[:8]}"
