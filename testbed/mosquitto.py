"""A real Mosquitto on a free loopback port, for any test or benchmark that wants one.

with Mosquitto(password="secret", tls=True) as broker:
    connection = Connection(broker.settings, ...)
"""

import getpass
import os
import shutil
import socket
import subprocess
import tempfile
import threading
import time
from pathlib import Path
from unittest import SkipTest

import paho.mqtt.client as paho

from lambdaplane.broker.mosquitto import configuration
from lambdaplane.broker.ports import listening_socket
from lambdaplane.broker.settings import BrokerSettings

HOST = "127.0.0.1"
USERNAME = "operator"
PATIENCE = 20


def free_port():
    with listening_socket(HOST, 0) as listener:
        return listener.getsockname()[1]


def program(name):
    """Return the path of a program, or skip the test."""
    found = shutil.which(
        name, path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
    )
    if not found:
        raise SkipTest(f"{name} is not installed")
    return found


def make_certificate(folder, name="broker"):
    """Write a self-signed certificate for 127.0.0.1 and its key, and return both paths."""
    certificate, key = folder / f"{name}.pem", folder / f"{name}.key"
    options = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN={name}"
    files = ["-addext", f"subjectAltName=IP:{HOST}", "-out", certificate, "-keyout", key]
    subprocess.run([program("openssl"), *options.split(), *files], check=True, capture_output=True)
    return certificate, key


class Mosquitto:
    """Runs from `with` to its end. `settings`, or `url` with `environment`, say how to reach it."""

    def __init__(self, password=None, tls=False, acl=None, extra=""):
        """`acl` is the text of an acl_file, and the lines of `extra` override our settings."""
        self._program = program("mosquitto")
        self._process = None
        self._directory = tempfile.TemporaryDirectory(prefix="mosquitto-")
        self._folder = Path(self._directory.name)
        port, certificate = free_port(), None
        # As root, Mosquitto would change to a user that cannot read the folder.
        text = configuration(HOST, port) + f"sys_interval 1\nuser {getpass.getuser()}\n"
        if password is not None:
            passwords = self._folder / "passwords"
            command = [program("mosquitto_passwd"), "-b", "-c", passwords, USERNAME, password]
            subprocess.run(command, check=True, capture_output=True)
            text = text.replace("allow_anonymous true", f"allow_anonymous false\npassword_file {passwords}")
        if tls:
            certificate, key = make_certificate(self._folder)
            text += f"certfile {certificate}\nkeyfile {key}\n"
        if acl is not None:
            (self._folder / "acl").write_text(acl)
            text += f"acl_file {self._folder / 'acl'}\n"
        (self._folder / "mosquitto.conf").write_text(text + extra)
        username = None if password is None else USERNAME
        self.settings = BrokerSettings(HOST, port, tls, username, password, certificate)
        self.url = self.settings.url
        variables = {"BROKER": self.url, "USERNAME": username, "PASSWORD": password, "CA_FILE": certificate}
        self.environment = {f"LAMBDAPLANE_{name}": str(value) for name, value in variables.items() if value}

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self._directory.cleanup()

    def start(self):
        """Start on the same port as before, and return once it listens."""
        log = self._folder / "log"
        with log.open("wb") as output:
            command = [self._program, "-c", self._folder / "mosquitto.conf"]
            self._process = subprocess.Popen(command, stdout=output, stderr=output)
        deadline = time.monotonic() + PATIENCE
        while self._process.poll() is None and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex((HOST, self.settings.port)) == 0:
                    return
            time.sleep(0.005)
        self.stop()
        raise RuntimeError(f"Mosquitto did not start: {log.read_text()}")

    def stop(self):
        """Stop at once, as in a crash."""
        if self._process is not None:
            self._process.kill()
            self._process.wait()
            self._process = None

    def restart_with(self, extra):
        """Restart with more lines of settings."""
        self.stop()
        with (self._folder / "mosquitto.conf").open("a") as file:
            file.write(extra)
        self.start()

    def counters(self):
        """Return the whole-number `$SYS/broker/` values as of now, by names like "publish/messages/received".

        This blocks for up to four seconds. It publishes nothing, so "publish/messages/received" and
        "publish/bytes/received" (payloads only) are exactly the clients'; the "sent" ones include `$SYS`.
        """
        values, reports = {}, threading.Semaphore(0)

        def on_message(_client, _data, message):
            name = message.topic.removeprefix("$SYS/broker/")
            if message.payload.isdigit():
                values[name] = int(message.payload)
            elif name == "uptime" and not message.retain:
                reports.release()

        client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_message = on_message
        if self.settings.username:
            client.username_pw_set(self.settings.username, self.settings.password)
        if self.settings.tls:
            client.tls_set(str(self.settings.ca_file))
        client.connect(HOST, self.settings.port)
        client.subscribe("$SYS/broker/#")
        client.loop_start()
        try:
            # Each report opens with the uptime, so the second one shows that the first is complete.
            assert reports.acquire(timeout=PATIENCE) and reports.acquire(timeout=PATIENCE)
        finally:
            client.disconnect()
            client.loop_stop()
        return values
