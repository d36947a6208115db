"""The dashboard's metrics, as Prometheus reads them."""

import json
import subprocess
from urllib.error import URLError
from urllib.parse import urlsplit
from urllib.request import ProxyHandler, build_opener

import pytest
from prometheus_client.parser import text_string_to_metric_families

from testbed.mosquitto import free_port, program
from tests.pages.browser import until
from tests.pages.lab import Lab

ADD = {"action": "add", "source": "Gyor", "target": "Kecskemet", "protection": "none"}


def total(lab, name, **labels):
    families = text_string_to_metric_families(lab.request("GET", "/metrics")[2])
    samples = [it for family in families for it in family.samples if it.name == f"lambdaplane_{name}"]
    return sum(it.value for it in samples if labels.items() <= it.labels.items())


@pytest.fixture(scope="module")
def lab():
    """One lightpath of two hops has been set up, and no page is open."""
    with Lab(linger=0) as lab:
        lab.start({"signalling.hello": 1.0, "consolidation.trigger": "never"})
        until(lambda: total(lab, "messages_total", type="Hello", origin="timer"))
        assert lab.act(ADD)[0] == 200
        until(lambda: total(lab, "setup_duration_seconds_count"))
        yield lab


@pytest.mark.system
def test_a_set_up_is_counted_and_promtool_finds_no_fault(lab):
    assert total(lab, "messages_total", type="Setup", origin="demand") >= 1
    paths = total(lab, "messages_total", protocol="rsvp", type="Path", origin="demand")
    assert paths >= 2  # A slow host may repeat one.
    assert total(lab, "message_bytes_total", type="Path", origin="demand") > 100 * paths
    assert total(lab, "setup_duration_seconds_count") == total(lab, "lightpaths", condition="up") == 1
    assert [total(lab, "capacity_channels", role=it) for it in ("working", "backup")] == [2, 0]
    assert (total(lab, "channels"), total(lab, "network_up")) == (16 * 2 * 9, 1)
    text = lab.request("GET", "/metrics")[2]
    check = [program("promtool"), "check", "metrics"]
    checked = subprocess.run(check, input=text, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stderr
    assert lab.request("GET", "/metrics", headers={"Sec-Fetch-Site": "cross-site"})[0] == 403


@pytest.mark.system
def test_prometheus_scrapes_it(lab, tmp_path):
    job = {"job_name": "lambdaplane", "static_configs": [{"targets": [urlsplit(lab.url).netloc]}]}
    settings = {"global": {"scrape_interval": "1s"}, "scrape_configs": [job]}
    (tmp_path / "prometheus.yml").write_text(json.dumps(settings))
    address = f"127.0.0.1:{free_port()}"
    options = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address={address}"]

    def scraped():
        url = f"http://{address}/api/v1/query?query=sum(lambdaplane_capacity_channels)"
        try:
            with build_opener(ProxyHandler({})).open(url) as answer:
                return json.load(answer)["data"]["result"]
        except URLError:
            return None

    with subprocess.Popen([program("prometheus"), *options], cwd=tmp_path) as prometheus:
        try:
            assert until(scraped)[0]["value"][1] == "2"
        finally:
            prometheus.kill()
