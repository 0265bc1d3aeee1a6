"""Runs what a deployment file describes as plain processes.

Each container gets folders in place of its mounts and free loopback ports in place of its own.
Nothing else in its command, environment or configuration is changed.
"""

import os
import re
import shutil
import subprocess
import sysconfig
from pathlib import Path

import pytest

from tests.stack import ROOT, Processes, eventually, free_ports

DEPLOY = ROOT / "deploy"
SCRIPTS = Path(sysconfig.get_path("scripts"))
_PORTS = ("4222", "6222", "8222", "9090", "9464", "50051")
_PLACES = re.compile(
    rf"(?:(?P<host>[\w.-]+):)?\b(?P<port>{'|'.join(_PORTS)})\b"
    r"|(?P<any>0\.0\.0\.0)"
    r"|(?<![\w/])(?P<path>/(?:credentials|data|etc|prometheus)\b[\w/.-]*)"
)


def need(*programs):
    if missing := [program for program in programs if not shutil.which(program)]:
        pytest.skip(f"{' and '.join(missing)} is not installed")


def succeeds(*command, **options):
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Container:
    def __init__(self, host, name, mounts, environment):
        self.name, self.mounts, self._host, self._environment = name, dict(mounts), host, environment
        self.ports = {port: host.spare_ports.pop() for port in _PORTS}

    def local(self, text):
        return _PLACES.sub(self._local_place, text)

    def _local_place(self, match):
        if match["any"]:
            return "127.0.0.1"
        if match["path"]:
            below = [(folder, Path(mount)) for mount, folder in self.mounts.items()]
            (path,) = (
                f / Path(match["path"]).relative_to(m) for f, m in below if Path(match["path"]).is_relative_to(m)
            )
            return str(path)
        if not match["host"]:
            return str(self.ports[match["port"]])
        if match["host"] in ("0.0.0.0", "127.0.0.1", "localhost"):
            return f"127.0.0.1:{self.ports[match['port']]}"
        return f"localhost:{self._host.containers[match['host']].ports[match['port']]}"

    def configure(self, mount, texts):
        """Puts these files, by name, at the mount."""
        self.mounts[mount] = self._host.volume(f"{self.name} configuration")
        for name, text in texts.items():
            (self.mounts[mount] / name).write_text(self.local(text))

    def command(self, words):
        path = os.pathsep.join([str(SCRIPTS), str(DEPLOY), os.environ["PATH"]])
        settings = [f"{name}={self.local(value)}" for name, value in self._environment.items()]
        # As on a host behind a proxy, which knows nothing of a container's own ports.
        proxies = [f"{scheme}_proxy=http://127.0.0.1:{self._host.closed_port}" for scheme in ("http", "https")]
        return ["env", f"PATH={path}", "no_proxy=", "NO_PROXY=", *proxies, *settings, *map(self.local, words)]

    def start(self, words):
        self.process = self._host.start(self.name, *self.command(words))

    def wait_until_passes(self, probe):
        def passes():
            assert self.process.popen.poll() is None, self.process.log.read_text()
            return subprocess.run(self.command(probe), capture_output=True).returncode == 0

        eventually(passes, seconds=240)

    def address(self, port):
        return f"127.0.0.1:{self.ports[str(port)]}"


class Host(Processes):
    def __init__(self, folder):
        super().__init__(folder)
        self.containers, self.spare_ports = {}, free_ports(12 * len(_PORTS) + 1)
        self.closed_port = self.spare_ports.pop()

    def volume(self, name):
        folder = self.folder / name.replace(" ", "-")
        folder.mkdir(parents=True, exist_ok=True)
        return folder

    def add(self, name, mounts, environment):
        self.containers[name] = Container(self, name, mounts, environment)
        return self.containers[name]
