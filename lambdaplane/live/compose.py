"""Writes the compose file of a network, for Compose v2 and docker-compose 1.29."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from math import inf
from pathlib import Path
from textwrap import indent

import yaml

from lambdaplane.live.inline import ARGUMENT, PLUGINS_ARGUMENT, as_environment
from lambdaplane.network.topology import Topology
from lambdaplane.plugins.registry import PluginFile, plugin_names
from lambdaplane.scenarios.schema import Scenario

_PACKAGE = Path(__file__).resolve().parents[1]
_HEAD = """\
# Written by `lambdaplane compose`. These variables change what it uses:
#   LAMBDAPLANE_BASE            the image to build on
#   LAMBDAPLANE_IMAGE           the name of the images that it builds
#   LAMBDAPLANE_PORT            the broker's port on 127.0.0.1
#   LAMBDAPLANE_DASHBOARD_PORT  the dashboard's, which `--profile dashboard` starts
#   LAMBDAPLANE_TAPI_PASSWORD   if set, the dashboard also serves TAPI, to the user admin

x-build: &build
{build}
x-container: &container
  pull_policy: never  # The images are built here.
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-check: &check
  interval: {interval}s
  timeout: 10s
  start_period: 120s

x-process: &process
  <<: *container
  image: ${{LAMBDAPLANE_IMAGE:-lambdaplane}}
  environment:
    LAMBDAPLANE_BROKER: mqtt://broker:1883
    LAMBDAPLANE_HEALTH_FILE: /tmp/serving
{environment}\
  healthcheck:
    <<: *check
    test: find /tmp/serving -newermt '-15 seconds' | grep -q .

# The switches' volume has no name on purpose. Compose hands such a volume on to a container that it
# recreates, but not to one that it makes after `down`. A named one would outlast that too.
x-agent: &agent
  <<: *process
  depends_on: [controller]  # For the image alone: the processes start in any order.
  volumes: [/var/lib/lambdaplane]

services:
  broker:
    <<: *container
    image: ${{LAMBDAPLANE_IMAGE:-lambdaplane}}-broker
    build:
      <<: *build
      target: broker
    cpu_shares: 32768  # Every message passes here, so on a crowded host it must not wait its turn.
    ports: ["127.0.0.1:${{LAMBDAPLANE_PORT:-1883}}:1883"]
    healthcheck:
      <<: *check
      test: [CMD, bash, -c, ": < /dev/tcp/127.0.0.1/1883"]

  controller:
    <<: *process
    build:
      <<: *build
      target: runtime
    command: [controller, {arguments}]

  dashboard:
    <<: *process
    depends_on: [controller]
    profiles: [dashboard]
    environment:
      LAMBDAPLANE_BROKER: mqtt://broker:1883
      LAMBDAPLANE_TAPI_PASSWORD: ${{LAMBDAPLANE_TAPI_PASSWORD:-}}
    command: [dashboard, {network}, --host, 0.0.0.0]
    ports: ["127.0.0.1:${{LAMBDAPLANE_DASHBOARD_PORT:-8080}}:8080"]
    healthcheck:
      <<: *check
      test: [CMD, bash, -c, ": < /dev/tcp/127.0.0.1/8080"]
"""
_PACKAGES = "  PACKAGES: ${LAMBDAPLANE_PACKAGES:-}  # What the plug-ins import, as pip takes it.\n"
_AGENT = """
  {service}:
    <<: *agent
    command: [agent, {arguments}, --, {nodes}]
"""


def compose_file(
    scenario: Scenario,
    topology: Topology,
    agents_per_container: int,
    folder: Path,
    plugins: Sequence[PluginFile] = (),
) -> str:
    """The text of a file to be kept in `folder`. It holds the scenario and the plug-ins' code."""
    arguments = f'"{ARGUMENT}"' + f', --plugin, "{PLUGINS_ARGUMENT}"' * bool(plugins)
    names = topology.names
    groups = [names[at : at + agents_per_container] for at in range(0, len(names), agents_per_container)]
    labels = names if agents_per_container == 1 else [str(number + 1) for number in range(len(groups))]
    environment = "".join(_setting(*item) for item in as_environment(scenario, topology, plugins).items())
    head = _HEAD.format(
        build=indent(_build(folder) + _PACKAGES * any(plugin_names(scenario)), "  "),
        interval=max(10, len(groups) // 2),  # Each check starts a process, so let there be two a second.
        environment=indent(environment, "    "),
        arguments=arguments,
        network=_text(f"--network={scenario.network.name}"),
    )
    return head + "".join(
        _AGENT.format(service=service, arguments=arguments, nodes=", ".join(map(_text, group)))
        for service, group in zip(_services(labels), groups, strict=True)
    )


def _build(folder: Path) -> str:
    """The images are built from the code that runs now: a checkout, or else the installed package."""
    base = "args:\n  BASE: ${LAMBDAPLANE_BASE:-python:3.11-slim-bookworm}\n"
    if (_PACKAGE / "recipe").is_dir():
        places = "  PROJECT: recipe\n  PACKAGE: .\n  SCENARIOS: scenarios/bundled\n"
        return f"context: {_text(str(_PACKAGE))}\ndockerfile: recipe/Dockerfile\n{base}{places}"
    checkout, folder = _PACKAGE.parent, folder.resolve()
    if folder.is_relative_to(checkout):
        checkout = Path(*[".."] * len(folder.relative_to(checkout).parts))
    return f"context: {_text(checkout.as_posix())}\n{base}"


def _services(labels: Iterable[str]) -> Iterator[str]:
    """Names that are valid and distinct, whatever the nodes are called."""
    taken: set[str] = set()
    for label in labels:
        plain = unicodedata.normalize("NFKD", label).encode("ascii", "ignore").decode().lower()
        name = stem = "-".join(["agent", *re.findall(r"[a-z0-9]+", plain[:30])])
        number = 1
        while name in taken:
            number += 1
            name = f"{stem}-{number}"
        taken.add(name)
        yield name


def _setting(name: str, value: str) -> str:
    if re.fullmatch(r"\w[ -~\n]*[!-~]\n", value, re.ASCII):  # Plain enough to be shown line by line.
        return f"{name}: |\n{indent(value.replace('$', '$$'), '  ', lambda line: line != chr(10))}"
    return f"{name}: {_text(value)}\n"


def _text(value: str) -> str:
    """A user's text as YAML in ASCII, in which Compose finds no variable."""
    return yaml.safe_dump(value.replace("$", "$$"), default_style='"', width=inf).strip()
