"""Compose projects with names, ports and images of their own, which leave nothing behind."""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from testbed.image import LABEL, make_base, run
from testbed.mosquitto import free_port

PATIENCE = 300
COMPOSE = "docker-compose" if shutil.which("docker-compose") else "docker compose"


@contextmanager
def base_image():
    """Yield a base's name. Afterwards, remove it and all that was built on it."""
    tag = f"lambdaplane-test-{secrets.token_hex(4)}"
    make_base(tag)
    mine = ["--quiet", "--all", "--filter", f"label={LABEL}={tag}"]
    try:
        yield tag
    finally:
        if containers := run("docker", "ps", *mine).split():  # As a failed build leaves.
            run("docker", "rm", "--force", *containers)
        for image in dict.fromkeys(run("docker", "images", *mine).split()):  # Each may take parents with it.
            subprocess.run(["docker", "rmi", "--force", image], capture_output=True)
    assert run("docker", "images", *mine) == ""


def peak_memory(status):
    """The most that a process has had resident, in MB, from the text of its /proc/PID/status."""
    return int(re.search(r"VmHWM:\s*(\d+) kB", status)[1]) * 1024 / 1e6


class Project:
    """Runs shell commands in `folder`, as a user would whose compose file is `file`."""

    def __init__(self, base, file, folder):
        self.name = f"lambdaplane-test-{secrets.token_hex(4)}"
        self.port, self.dashboard_port = free_port(), free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._folder = folder
        self._mine = ["--quiet", "--filter", f"label=com.docker.compose.project={self.name}"]
        self._volumes = set()  # They have no names, so no label ties them to the project.
        inherited = {key: value for key, value in os.environ.items() if not key.startswith("LAMBDAPLANE")}
        self._environment = inherited | {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "COMPOSE_FILE": str(file),
            "COMPOSE_PROJECT_NAME": self.name,
            "COMPOSE_HTTP_TIMEOUT": str(PATIENCE),
            "LAMBDAPLANE_BASE": base,
            "LAMBDAPLANE_IMAGE": f"{base}-built",
            "LAMBDAPLANE_PORT": str(self.port),
            "LAMBDAPLANE_DASHBOARD_PORT": str(self.dashboard_port),
            "LAMBDAPLANE_BROKER": self.url,
        }

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        try:
            if failure:
                sys.stderr.write(self.shell("docker-compose logs --no-color --tail 30"))
        finally:
            self.stop()
            self.shell("docker-compose --profile dashboard down --volumes --remove-orphans")
            if self._volumes:
                run("docker", "volume", "rm", "--force", *self._volumes)
        assert self.remains() == []

    def shell(self, line):
        line = line.replace("docker-compose", COMPOSE, 1)
        done = subprocess.run(
            ["bash", "-c", line], cwd=self._folder, env=self._environment, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{line}\n{done.stdout[-5000:]}{done.stderr[-5000:]}"
        return done.stdout

    def stop(self):
        """One by one: where many leave a network at once, Docker 20.10 can refuse to remove it for good."""
        for container in run("docker", "ps", *self._mine).split():
            run("docker", "stop", container)
        self._volumes |= self.volumes()

    def volumes(self):
        """The names of those that its containers have now."""
        names = "--format={{range .Mounts}}{{.Name}} {{end}}"
        containers = run("docker", "ps", "--all", *self._mine).split()
        return set(run("docker", "inspect", names, *containers).split()) if containers else set()

    def remains(self):
        kinds = (["ps", "--all"], ["network", "ls"], ["volume", "ls"])
        return [found for kind in kinds for found in run("docker", *kind, *self._mine).split()]

    def containers(self):
        """What the engine says of each, by service."""
        found = json.loads(run("docker", "inspect", *run("docker", "ps", "--all", *self._mine).split()))
        return {each["Config"]["Labels"]["com.docker.compose.service"]: each for each in found}

    def healthy_containers(self):
        deadline = time.monotonic() + PATIENCE
        while True:
            containers = self.containers()
            states = {name: each["State"]["Health"]["Status"] for name, each in containers.items()}
            if set(states.values()) == {"healthy"}:
                return containers
            assert time.monotonic() < deadline and "unhealthy" not in states.values(), states
            time.sleep(1)

    def peak_memory(self):
        """Of each service's main process, in MB."""
        return {name: peak_memory(self.status_of(each["Id"])) for name, each in self.containers().items()}

    @staticmethod
    def status_of(container):
        return run("docker", "exec", container, "cat", "/proc/1/status")


class Containers:
    """Kills and starts a project's containers, without the seconds that Compose takes to start."""

    def __init__(self, project):
        self._ids = {name: each["Id"] for name, each in project.containers().items()}

    def kill(self, service):
        run("docker", "kill", self._ids[service])
        run("docker", "wait", self._ids[service])

    def start(self, service):
        run("docker", "start", self._ids[service])
