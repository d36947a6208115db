"""Topics, broker URLs, credentials and Mosquitto's configuration."""

import os
import traceback

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lambdaplane.broker.mosquitto import configuration
from lambdaplane.broker.settings import BrokerSettings, broker_settings
from lambdaplane.broker.topics import Topics
from lambdaplane.errors import InputError

SECRET = "hunter2"


@pytest.fixture(autouse=True)
def environment(monkeypatch):
    for name in [name for name in os.environ if name.startswith("LAMBDAPLANE_") and "SKIPS" not in name]:
        monkeypatch.delenv(name)

    def set_variables(**values):
        for name, value in values.items():
            monkeypatch.setenv(f"LAMBDAPLANE_{name}", str(value))

    return set_variables


def test_topics():
    topics = Topics("lab #1")
    assert topics.datagram("rsvp", "Győr", "a/b") == "lambdaplane/lab%20%231/rsvp/Gy%C5%91r/a%2Fb"
    assert topics.datagram_inbox("rsvp", "+") == "lambdaplane/lab%20%231/rsvp/%2B/+"
    assert topics.inbox("node/%24x") == "lambdaplane/lab%20%231/manage/node/%24x"
    assert topics.measure("controller") == "lambdaplane/lab%20%231/measure/controller"
    assert topics.everything() == "lambdaplane/lab%20%231/#"


@given(st.text(), st.text() | st.sampled_from([None, "@controller"]), st.text() | st.none())
def test_any_name_stays_one_level_and_comes_back(network, receiver, sender):
    topic = Topics(network).datagram("rsvp", receiver, sender)
    assert topic.count("/") == 4 and not set(topic) & set("+#$\0")
    assert Topics(network).parse_datagram(topic) == ("rsvp", receiver, sender)
    assert Topics(network + "x").parse_datagram(topic) is None


@pytest.mark.parametrize("rest", ["rsvp/a", "rsvp/a/b/c", "manage/node/a", "rsvp/a/%FF", "rsvp/a/%62", ""])
def test_other_topics_are_not_of_datagrams(rest):
    assert Topics("n").parse_datagram(f"lambdaplane/n/{rest}") is None
    assert Topics("n").parse_datagram(rest) is None


@pytest.mark.parametrize(
    ("url", "expected", "shown"),
    [
        (None, BrokerSettings("127.0.0.1", 1883), "mqtt://127.0.0.1:1883"),
        ("mqtt://broker", BrokerSettings("broker", 1883), "mqtt://broker:1883"),
        (" MQTTS://Broker/ ", BrokerSettings("broker", 8883, tls=True), "mqtts://broker:8883"),
        ("my_broker:1884", BrokerSettings("my_broker", 1884), "mqtt://my_broker:1884"),
        ("[::1]:1884", BrokerSettings("::1", 1884), "mqtt://[::1]:1884"),
        ("mqtt://me%40lab@broker:1", BrokerSettings("broker", 1, username="me@lab"), "mqtt://broker:1"),
    ],
)
def test_urls(url, expected, shown):
    assert broker_settings(url) == expected
    assert expected.url == shown


def test_the_url_wins_over_the_environment_and_empty_variables_are_unset(environment):
    environment(BROKER="there:1", USERNAME="you", PASSWORD=SECRET, PASSWORD_FILE="", CA_FILE="")
    assert broker_settings(None) == BrokerSettings("there", 1, username="you", password=SECRET)
    settings = broker_settings("mqtts://me@here")
    assert settings == BrokerSettings("here", 8883, True, "me", SECRET)
    assert SECRET not in f"{settings} {settings!r} {settings.url}"


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        (f"mqtt://me:{SECRET}@host", "holds a password"),
        (f"me:{SECRET}@host:1883", "holds a password"),
        (f"mqtt://me:{SECRET}/#@?@host", "holds a password"),
        (f"me:{SECRET}://@host", "unknown scheme|holds a password"),
        (f"mqtt://me:{SECRET}", "port that is not a number"),
        (f"mqtt://host?password={SECRET}", "goes on after the port"),
        (f"mqtt://[{SECRET}", "malformed"),
        ("http://host", "unknown scheme"),
        ("host:0", "port that is not a number"),
        ("host:65536", "port that is not a number"),
        ("", "no valid host"),
        ("mqtt://:1883", "no valid host"),
        ("a b", "no valid host"),
        ("a..b", "no valid host"),
    ],
)
def test_a_bad_url_is_refused_without_being_repeated(url, cause):
    with pytest.raises(InputError, match=cause) as caught:
        broker_settings(url)
    assert SECRET not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("ending", ["", "\n", "\r\n\r\n"])
def test_a_password_file_as_editors_save_it(encoding, ending, environment, tmp_path):
    (tmp_path / "password").write_bytes(f" sésame {ending}".encode(encoding))
    environment(USERNAME="me", PASSWORD_FILE=tmp_path / "password")
    assert broker_settings(None).password == " sésame "


@pytest.mark.parametrize(
    ("content", "cause"),
    [(None, "No such file"), (b"\n", "one line"), (b"a\nb\n", "one line"), (b"s\xe9same", "not UTF-8")],
)
def test_a_bad_password_file(content, cause, environment, tmp_path):
    if content is not None:
        (tmp_path / "password").write_bytes(content)
    environment(USERNAME="me", PASSWORD_FILE=tmp_path / "password")
    with pytest.raises(InputError, match=cause):
        broker_settings(None)


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"PASSWORD": SECRET}, "needs a user name"),
        ({"USERNAME": "me", "PASSWORD": SECRET, "PASSWORD_FILE": "file"}, "not both"),
        ({"BROKER": "mqtts://host", "CA_FILE": "absent.pem"}, "absent.pem is not a file"),
        ({"BROKER": "ws://host"}, r"\$LAMBDAPLANE_BROKER has an unknown scheme"),
    ],
)
def test_a_bad_environment(variables, cause, environment):
    environment(**variables)
    with pytest.raises(InputError, match=cause):
        broker_settings(None)


def test_mosquittos_configuration_takes_only_an_address():
    assert "listener 1884 0.0.0.0" in configuration("0.0.0.0", 1884).splitlines()
    for host, port in ("host\nallow_anonymous false", 1883), ("host\n", 1883), ("host", 0):
        with pytest.raises(InputError):
            configuration(host, port)
