"""Brokers that are set up otherwise than ours: access rules, caps on size, and home-made authorities."""

import dataclasses
import re
import ssl
import subprocess

import msgspec
import pytest

from lambdaplane.broker import session
from lambdaplane.broker.settings import BrokerSettings
from lambdaplane.broker.sizes import TooLarge, check_size
from lambdaplane.broker.topics import Topics
from lambdaplane.errors import RunError
from lambdaplane.scenarios.schema import Scenario
from testbed.mosquitto import HOST, Mosquitto, free_port, make_certificate, program
from tests.live.network import QUICK, Services, command

RUN = ["run", "paper", *(f"--set={setting}" for setting in QUICK), "--set=traffic.demands=3"]
CAPS = ["max_packet_size", "message_size_limit"]  # The first cuts the sender off; the second is silent.


@pytest.fixture(autouse=True)
def short_grace(monkeypatch):
    """Mosquitto passes a message on before it reads the next, so there is nothing to wait for."""
    monkeypatch.setattr(session, "_ECHO_GRACE", 0.05)


def test_a_run_names_the_access_rules_and_its_random_name(tmp_path):
    with Mosquitto(
        acl="topic readwrite lambdaplane/default/#\ntopic readwrite lambdaplane/lab/#\n"
    ) as broker:
        refused = command(*RUN, "--broker", broker.url, "--out", tmp_path / "a")
        allowed = command(*RUN, "--broker", broker.url, "--out", tmp_path / "b", "--set=network.name=lab")
    name = re.search(r"random network name.* network=(\w+)", refused.err)[1]
    assert refused.status == 1 and not list(tmp_path.glob("a/*"))
    assert f"must let anonymous clients read and write lambdaplane/{name}/#" in refused.err
    assert "set network.name" in refused.err
    assert allowed.status == 0 and "random" not in allowed.err


@pytest.mark.parametrize("access", ["read", "write"])
@pytest.mark.parametrize("arguments", [["status"], ["agent", "paper", "Gyor"], ["controller", "paper"]])
def test_live_commands_and_services_name_the_access_rules(arguments, access, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    with Mosquitto(password="secret", acl=f"user operator\ntopic {access} lambdaplane/#\n") as broker:
        for name, value in broker.environment.items():
            monkeypatch.setenv(name, value)
        done = command(*arguments)
    assert done.status == 1
    assert "must let the user 'operator' read and write lambdaplane/default/#" in done.err


@pytest.mark.parametrize("cap", CAPS)
async def test_a_cap_is_blamed_only_for_what_exceeds_it(cap, tidy_loop):
    with Mosquitto(extra=f"{cap} 5000\n") as broker:
        await check_size(broker.settings, Topics("n"), 4900, "it")
        with pytest.raises(TooLarge, match=f"it sent a message of 5,100 bytes.*{cap}"):
            await check_size(broker.settings, Topics("n"), 5100, "it")
    await check_size(BrokerSettings(HOST, free_port()), Topics("n"), 5100, "it")


@pytest.mark.parametrize("cap", CAPS)
def test_a_run_ends_when_its_reports_are_too_large(cap, tmp_path):
    with Mosquitto(extra=f"{cap} 1200\n") as broker:
        done = command(*RUN, "--set=traffic.demands=20", "--broker", broker.url, "--out", tmp_path)
    assert done.status == 1 and "drops such large ones" in done.err


def test_a_network_that_cannot_describe_itself_is_not_called_absent(monkeypatch):
    monkeypatch.setattr("lambdaplane.live.client.PATIENCE", 1.0)
    # A claim holds the scenario, and a description the nodes and links too.
    cap = len(msgspec.msgpack.encode(Scenario())) + 500
    with Mosquitto(extra=f"message_size_limit {cap}\n") as broker, Services(broker) as services:
        done = services.start_network("default")("status", "--wait", 20)
    assert done.status == 1 and "drops such large ones" in done.err


@pytest.mark.system
@pytest.mark.parametrize("cap", CAPS)
def test_a_plan_that_is_too_large_is_not_taken_for_silence(cap, tmp_path):
    trace = tmp_path / "trace.csv"
    command("trace", "paper", "--set=traffic.demands=30", "--out", trace)
    with Mosquitto() as broker, Services(broker) as services:
        client = services.start_network("default", "consolidation.effort=0.02")
        client.ready()
        assert client("inject", trace, "--out", tmp_path / "out").status == 0
        broker.restart_with(f"{cap} 12000\n")
        done = client("consolidate", "--live")
    assert done.status == 1 and "did not answer" not in done.err
    assert re.search(r"the controller sent a message of [\d,]+ bytes.*max_packet_size", done.err)


async def test_an_authority_without_key_usage_is_trusted_as_on_python_3_12(connect, monkeypatch, tmp_path):
    """The certificates are made as mosquitto-tls(7) says, and the default context is Python 3.13's."""
    usual = ssl.create_default_context

    def strict(**options):
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    key = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
    for step in (
        f"req -new -x509 -days 2 -extensions v3_ca {key} -subj /CN=authority -keyout ca.key -out ca.crt",
        f"req -new {key} -subj /CN=localhost -keyout server.key -out server.csr",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt -days 2",
    ):
        subprocess.run([program("openssl"), *step.split()], cwd=tmp_path, check=True, capture_output=True)  # noqa: ASYNC221
    with Mosquitto(extra=f"certfile {tmp_path}/server.crt\nkeyfile {tmp_path}/server.key\n") as broker:
        settings = BrokerSettings("localhost", broker.settings.port, tls=True, ca_file=tmp_path / "ca.crt")
        peer = await connect(settings, "t")
        peer.publish("t", b"trusted")
        assert await peer.messages(1) == [("t", b"trusted")]
        with pytest.raises(RunError, match="must name the host as its certificate does") as caught:
            await connect(dataclasses.replace(settings, host=HOST))
        assert "CA_FILE" not in str(caught.value)
        with pytest.raises(RunError, match=r"other\.pem, which must hold the authority that signed it"):
            await connect(dataclasses.replace(settings, ca_file=make_certificate(tmp_path, "other")[0]))
