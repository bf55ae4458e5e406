"""Several hosts on one Linux machine, each a network namespace.

A head host has a link to each node. Nodes reach the head alone, and nothing reaches the machine's
own network. So the test's process reaches no host either: it has `Head.call` act for it.
"""

import ctypes
import multiprocessing
import os
import secrets
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest
import stack

# RFC 5737 keeps these addresses for examples, so no real host has one.
HEAD_ADDRESS = "192.0.2.1"
_NODE_ADDRESS = "192.0.2.1{number}"
_CLONE_NEWNET = 0x40000000
# Only the head's own process uses this.
_services = ExitStack()


def require(**packages):
    """Skip unless hosts can be made, and these programs are there. Each names its package."""
    if sys.platform != "linux" or os.geteuid() != 0:
        pytest.skip("only root on Linux can make network namespaces")
    packages["ip"] = "iproute2"
    missing = {package for program, package in packages.items() if not shutil.which(program)}
    if missing:
        pytest.skip(f"install Debian's {', '.join(sorted(missing))}")


def wait_until(condition, seconds=180):
    """Gives the condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"{condition.__name__} was false for {seconds} s"
        time.sleep(0.5)
    return value


class Host:
    def __init__(self, namespace, address):
        self.namespace = namespace
        self.address = address
        self._started = []

    def ip(self, arguments):
        return _ip(f"-netns {self.namespace} {arguments}")

    def run(self, *command, environment=None):
        """Run a program to its end. Gives its output."""
        done = subprocess.run(
            self._here(command), env=environment, capture_output=True, text=True, timeout=120
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    def start(self, *command, log, environment=None):
        """Start a program in the log's folder. It ends with the host, if not before."""
        with log.open("ab") as output:
            process = subprocess.Popen(
                self._here(command),
                cwd=log.parent,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        self._started.append(process)
        return process

    def process_ids(self):
        return [int(number) for number in _ip(f"netns pids {self.namespace}").split()]

    def remove(self):
        """Kill all that runs here, including daemons that have left their parents."""
        for process in self._started:
            process.kill()
            process.wait()
        while numbers := self.process_ids():
            for number in numbers:
                with suppress(ProcessLookupError):
                    os.kill(number, signal.SIGKILL)
        _ip(f"netns delete {self.namespace}")

    def _here(self, command):
        return [shutil.which("ip"), "netns", "exec", self.namespace, *map(str, command)]


class Head(Host):
    """It keeps a Python process, in which the servers of `stack` bind to the head's address."""

    def __init__(self, namespace, address):
        super().__init__(namespace, address)
        spawn = multiprocessing.get_context("spawn")
        self._python = ProcessPoolExecutor(1, spawn, _move_to_head, [namespace])

    def call(self, function, *arguments):
        return self._python.submit(function, *arguments).result(timeout=300)

    def serve(self, server, *arguments):
        """Start one of the servers of `stack`, which ends with the host. Gives its address."""
        return self.call(_serve, server, *arguments)

    def remove(self):
        try:
            self._python.submit(_stop_serving).result(timeout=60)
            self._python.shutdown()
        finally:
            super().remove()


@contextmanager
def network(n_nodes):
    """Gives the head and a list of the nodes."""
    prefix = f"somnoflow-{secrets.token_hex(4)}"
    with ExitStack() as hosts:
        head = hosts.enter_context(_host(Head(f"{prefix}-head", HEAD_ADDRESS)))
        # A new namespace copies this setting from the machine.
        head.run("sh", "-c", "echo 0 > /proc/sys/net/ipv4/ip_forward")
        nodes = []
        for number in range(n_nodes):
            node = Host(f"{prefix}-node{number}", _NODE_ADDRESS.format(number=number))
            nodes.append(hosts.enter_context(_host(node)))
            _link(head, node, f"node{number}")
        yield head, nodes


@contextmanager
def _host(host):
    try:
        _ip(f"netns add {host.namespace}")
    except OSError as error:
        pytest.skip(f"this machine allows no network namespace: {error}")
    try:
        host.ip("link set lo up")
        yield host
    finally:
        host.remove()


def _link(head, node, device):
    head.ip(f"link add {device} type veth peer name head netns {node.namespace}")
    head.ip(f"address add {head.address} peer {node.address} dev {device}")
    node.ip(f"address add {node.address} peer {head.address} dev head")
    head.ip(f"link set {device} up")
    node.ip("link set head up")


def _ip(arguments):
    done = subprocess.run(["ip", *arguments.split()], capture_output=True, text=True)
    if done.returncode:
        raise OSError(f"ip {arguments}: {done.stderr.strip()}")
    return done.stdout


def _move_to_head(namespace):
    """Python has `os.setns` only from 3.12."""
    with Path("/run/netns", namespace).open() as file:
        if ctypes.CDLL(None, use_errno=True).setns(file.fileno(), _CLONE_NEWNET):
            raise OSError(ctypes.get_errno(), f"cannot enter {namespace}")
    stack.HOST = HEAD_ADDRESS


def _serve(server, *arguments):
    return _services.enter_context(server(*arguments))


def _stop_serving():
    _services.close()
