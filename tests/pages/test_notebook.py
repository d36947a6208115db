"""What a notebook shows of a topology and a state."""

from xml.etree import ElementTree

import lambdaplane
from lambdaplane import Leg, Lightpath, Link, State, Topology

SVG = "{http://www.w3.org/2000/svg}"
ODD = '<script>&"\x01'


def test_names_stay_text_and_each_leg_lies_on_its_fibres_and_wavelength():
    links = (Link("A", "B", 1, 0), Link("B", ODD, 1, 0), Link("A", ODD, 1, 0))
    lightpath = Lightpath(ODD, "A", "B", working=Leg(("A", "B"), 3), backup=Leg(("A", ODD, "B"), 0))
    state = State(wavelengths=4, sharing_threshold=0, links=links, lightpaths=(lightpath,))
    for drawn in (state.topology(), state):
        picture = ElementTree.fromstring(drawn._repr_svg_())
        assert not list(picture.iter(f"{SVG}script")) and ODD[:-1] + "\ufffd" in picture.itertext()
        assert len(list(picture.iter(f"{SVG}circle"))) == len(list(picture.iter(f"{SVG}path"))) == 3

    rows = {float(it.get("y")) - 8.5: it.text for it in picture.iter(f"{SVG}text") if "→" in it.text}
    bars = {(rows[float(it.get("y"))], it.get("x")) for it in picture.iter(f"{SVG}rect") if len(it)}
    odd = ODD[:-1] + "\ufffd"
    assert bars == {("A → B", "180"), (f"A → {odd}", "0"), (f"{odd} → B", "0")}


def test_nothing_is_drawn_of_nothing():
    assert Topology([], [])._repr_svg_() is None
    assert "14 nodes, 22 links" in lambdaplane.load_topology("nsfnet")._repr_svg_()
