"""Reach from GNPy, against GNPy's own command."""

import json
import re
import sys
from pathlib import Path

import pytest

from lambdaplane.errors import InputError
from lambdaplane.network.grid import Fit, Grid
from lambdaplane.network.optics import Modulation
from lambdaplane.network.routes import Router
from lambdaplane.network.topology import Link, Topology
from lambdaplane.scenarios.schema import Network
from lambdaplane.scenarios.topologies import dump_topology, load_topology
from lambdaplane.scenarios.topologies.gsnr import bare_network, optics_of
from tests.scenarios.samples import CASES, said

RING = Topology.from_links(
    Link(a, b, km, 0) for a, b, km in [("A", "B", 60), ("B", "C", 700), ("C", "D", 1500), ("D", "A", 900)]
)


@pytest.fixture(scope="module")
def samples():
    gnpy = pytest.importorskip("gnpy", reason="needs the extra gnpy")
    return Path(gnpy.__file__).parent / "example-data"


@pytest.fixture(scope="module")
def optics(samples):
    return optics_of(RING)


def printed_gsnr(network, uids, capsys):
    from gnpy.tools.cli_examples import transmission_main_example

    transmission_main_example([str(network), "--path", ",".join(uids)])
    return float(re.search(r"Final GSNR \(0\.1 nm\): \S*?(\d+\.\d+) dB", capsys.readouterr().out)[1])


@pytest.mark.system
@pytest.mark.parametrize("path", ["AB", "CBA", "BCDA"])
def test_a_routes_gsnr_is_what_gnpy_prints(optics, path, tmp_path, capsys):
    network = bare_network(RING)
    (file := tmp_path / "ring.json").write_text(json.dumps(network.document))
    printed = printed_gsnr(file, map(network.uids.get, path), capsys)
    assert optics.gsnr.mean(path) == pytest.approx(printed, abs=0.02)
    assert 0 < optics.gsnr.mean(path) - optics.gsnr.worst(path) < 0.2


@pytest.mark.system
def test_the_modes_thresholds_and_the_margin_decide(optics):
    grid = Grid("flexible", 0, optics.modes, optics.gsnr)
    router = Router(RING, 2, 2, "hops", grid=grid)
    assert optics.gsnr.worst("AB") > 21 + 2 > 18 + 2 > optics.gsnr.worst("CD") > 15 + 2
    assert grid.fit(router.named_route("AB"), 400) == Fit(6, "Voyager mode 2")
    assert grid.fit(router.named_route("CD"), 400).width == 12


@pytest.mark.system
@pytest.mark.parametrize(("text", "fault"), [("{", "line 1"), ("{}", "GNPy cannot"), (None, "has penalties")])
def test_equipment_that_cannot_be_used(samples, text, fault, tmp_path):
    (file := tmp_path / "kit.json").write_text(
        text or (samples / "eqpt_config_openroadm_ver5.json").read_text()
    )
    with pytest.raises(InputError, match=rf"kit\.json.*{fault}"):
        optics_of(RING, equipment=file)


@pytest.mark.system
def test_a_gnpy_topology_keeps_its_own_spans_and_its_conversion_needs_no_gnpy(
    samples, save, capsys, monkeypatch
):
    network, settings = samples / "meshTopologyExampleV2.json", Network(grid="flexible", reach="gnpy")
    loaded = load_topology(network, settings)
    path = "Lannion_CAS", "Lorient_KMA", "Vannes_KBE"
    gsnr = settings.spectrum(loaded.topology).gsnr.mean(path)
    assert gsnr == pytest.approx(printed_gsnr(network, [f"roadm {name}" for name in path], capsys), abs=0.02)
    assert abs(gsnr - optics_of(loaded.topology).gsnr.mean(path)) > 0.2
    monkeypatch.setitem(sys.modules, "gnpy.tools", None)
    assert load_topology(save(dump_topology(loaded)), settings).topology.optics == loaded.topology.optics


@pytest.mark.system
@pytest.mark.parametrize("own", [28, 32, 42, 60])
def test_a_mode_has_the_margin_that_gnpy_gives_it_with_its_own_transmitter(samples, own, save):
    kit = json.loads((CASES / "mode-tx-osnr.json").read_text())
    kit["Transceiver"][0]["mode"][1]["tx_osnr"] = own
    ours = optics_of(RING, equipment=Path(save(json.dumps(kit), "kit.json")))
    kit["SI"][0]["tx_osnr"] = own  # GNPy itself now propagates this transmitter's noise.
    theirs = optics_of(RING, equipment=Path(save(json.dumps(kit), "kit.json")))

    def spare_noise(optics):
        return 10 ** (-optics.modes[1].gsnr / 10) - 10 ** (-optics.gsnr.worst("AB") / 10)

    assert theirs.modes[1].gsnr == 26
    assert spare_noise(ours) == pytest.approx(spare_noise(theirs), abs=2e-6)


@pytest.mark.system
def test_equipment_with_several_bands_gets_a_warning(samples, save):
    library = json.loads((CASES / "mode-tx-osnr.json").read_text())
    library["SI"].append(library["SI"][0] | {"f_max": 193e12})
    kit = save(json.dumps(library), "kit.json")
    settings = Network(
        grid="flexible", reach="gnpy", equipment=kit, modulations=(Modulation(bits=2, gsnr=9),)
    )
    for _ in range(2):  # The second design comes from the cache.
        assert "several bands, but only 191.4 to 193 THz" in said(
            load_topology(CASES / "line.json", settings)
        )
    library["SI"][1]["type_variety"] = "other"
    with pytest.raises(InputError, match="which has several bands"):
        optics_of(RING, equipment=Path(save(json.dumps(library), "named.json")))


def test_without_gnpy_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "gnpy.tools", None)
    with pytest.raises(InputError, match=r"lambdaplane\[gnpy\]"):
        optics_of(RING)
