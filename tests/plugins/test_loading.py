"""How code gets in, and how it does not."""

import hashlib
import importlib
import json
import sys

import pytest

import lambdaplane
from lambdaplane.plugins.loading import load_files, read_plugin_file
from lambdaplane.plugins.registry import known, own_registry, plugin_named
from lambdaplane.plugins.shipping import received, ship
from tests.plugins.samples import FRAGILE, HIGHEST, SMALL, options

RUN = ["run", "paper", "--transport=sim", *options(SMALL)]


def defined(source, name="highest"):
    """As a notebook's cell would define it."""
    exec(source, {"__name__": "__main__"})
    return plugin_named("policy", name)


def test_results_name_the_plug_in_and_open_without_it(command, save, tmp_path):
    out, file = tmp_path / "out", save(HIGHEST.replace("\n", "\r\n"), "mine.py")
    digest = hashlib.sha256(HIGHEST.encode()).hexdigest()
    with own_registry():
        status, said, _ = command(*RUN, "--plugin", file, "--set=provisioning.policy=highest", "--out", out)
    assert status == 0 and f"policy 'highest' ({digest[:12]})" in said
    recorded = json.loads((out / "summary.json").read_text())["plugins"]
    assert recorded == [{"kind": "policy", "name": "highest", "sha256": digest}]

    assert lambdaplane.load_results(out).state.lightpaths[0].working.wavelength == 8
    assert command("verify", out)[0] == command("report", out)[0] == 0
    assert digest[:12] in (out / "report.html").read_text() and known() == []
    status, _, said = command("run", out / "scenario.toml", "--out", tmp_path / "again")
    assert status == 2 and "--plugin FILE.py" in said and not (tmp_path / "again").exists()


@pytest.mark.parametrize("key", ["provisioning.policy", "consolidation.solver"])
def test_no_scenario_or_result_folder_loads_code(command, save, tmp_path, monkeypatch, key):
    trap = save(f"open({str(tmp_path / 'sprung')!r}, 'w')\n{HIGHEST}", "highest.py")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("LAMBDAPLANE_PLUGINS", json.dumps([["highest.py", (tmp_path / trap).read_text()]]))
    assert command(*RUN, "--out", "out")[0] == 0
    scenario = tmp_path / "out" / "scenario.toml"
    text, usual = scenario.read_text(), {"policy": "first-fit", "solver": "auto"}[last := key.split(".")[1]]
    for name in ("highest.py", "highest:highest", trap, "env:LAMBDAPLANE_PLUGINS", "highest"):
        scenario.write_text(text.replace(f'{last} = "{usual}"', f"{last} = {json.dumps(name)}"))
        for verb in ("run", "sweep", "compose", "controller"):
            status, _, said = command(verb, scenario)
            assert status == 2 and f"{key}: there is no" in said
    assert command("verify", "out")[0] == command("report", "out", "--force")[0] == 0
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("transport", ["ideal", "sim", "mqtt"])
def test_a_failure_shows_the_users_frames_and_keeps_the_results(command, save, tmp_path, transport):
    arguments = ["--plugin", save(FRAGILE, "mine.py"), "--set=provisioning.policy=fragile"]
    status, _, said = command(*RUN, *arguments, "--transport", transport, "--out", tmp_path / "out")
    assert status == 1 and "'fragile'" in said and "'d4'" in said and said.endswith("not this one\n")
    assert [line.split()[-1] for line in said.splitlines() if "File" in line] == ["fragile", "check"]
    results = lambdaplane.load_results(tmp_path / "out")
    assert not results.summary.complete and len(results.state.lightpaths) == 3


@pytest.mark.parametrize(
    ("source", "said"),
    [
        ("def broken(:\n", "line 1\n    def broken(:"),
        ("import sys\nsys.exit(0)\n", "SystemExit"),
        ("import beside\n", "beside.py first"),
        (HIGHEST.encode("utf-16"), "save it as UTF-8"),
        (f"{HIGHEST}# é".encode("cp1252"), "save it as UTF-8"),
        (HIGHEST.replace('"highest"', '"First_Fit"'), "a built-in policy"),
        (HIGHEST.replace('("highest")', ""), "needs a name"),
        (HIGHEST.replace('"highest"', '"a b"'), "letters, digits"),
    ],
)
def test_a_file_that_does_not_load_is_bad_input(command, save, source, said):
    save("", "beside.py")
    status, _, error = command(*RUN, "--plugin", save(source, "mine.py"))
    assert status == 2 and said in error and "loading.py" not in error


def test_files_that_are_missing_or_clash_are_refused(command, save, tmp_path):
    assert "No such file" in command(*RUN, "--plugin", tmp_path / "none.py")[2]
    assert "Python file" in command(*RUN, "--plugin", tmp_path)[2]
    files = [f"--plugin={save(HIGHEST, name)}" for name in ("one.py", "two.py")]
    assert "both define the policy 'highest'" in command(*RUN, *files)[2]


def test_a_file_imports_an_earlier_one_which_then_counts_in_its_hash(save, tmp_path):
    def digest(helper):
        names = [save(helper, "helper.py"), save("", "random.py"), save(f"import helper\n{HIGHEST}", "m.py")]
        [plugin] = load_files(read_plugin_file(tmp_path / name) for name in names)
        assert [file.module for file in plugin.files] == ["helper", "m"]
        return plugin.digest

    assert digest("K = 1") == digest("K = 1") != digest("K = 2")
    assert hasattr(sys.modules["random"], "Random")


def test_an_entry_point_loads_only_for_a_name_that_is_unknown(save, tmp_path, monkeypatch):
    save(HIGHEST + FRAGILE, "offered.py")
    save("Name: offered\nVersion: 1\n", "offered-1.dist-info/METADATA")
    save("[lambdaplane.plugins]\na = absent\nb = offered\n", "offered-1.dist-info/entry_points.txt")
    monkeypatch.syspath_prepend(tmp_path)
    own = defined(FRAGILE, "fragile")
    lambdaplane.run(transport="sim", settings=SMALL)
    assert "offered" not in sys.modules
    results = lambdaplane.run(transport="sim", settings=SMALL | {"provisioning.policy": "highest"})
    assert results.summary.plugins[0].sha256 == hashlib.sha256((HIGHEST + FRAGILE).encode()).hexdigest()
    assert plugin_named("policy", "fragile") is own
    with pytest.raises(lambdaplane.InputError, match=r"(?s)did you mean 'highest'.*absent did not load"):
        plugin_named("policy", "higest")


def test_a_notebooks_hash_follows_what_the_function_uses():
    cell = """
import functools, lambdaplane, numpy
WEIGHTS, NAMES, UNUSED = numpy.array([1.5, 2]), {"a", "b"}, 10
class Score:
    def of(self, n): return n + 20
@functools.cache
def helper(n): return helper(n - 1) if n else Score().of(WEIGHTS[0]) + len(NAMES) + 30
def make(k):
    return lambda request: helper(k)
lambdaplane.policy("highest")(make(4))
"""
    first = defined(cell)
    assert defined("\n# Moved down.\n" + cell.replace("10", "11")).digest == first.digest
    edits = [("1.5", "1.6"), ('"b"', '"c"'), ("20", "21"), ("30", "31"), ("(4)", "(5)")]
    assert len({first.digest, *(defined(cell.replace(*edit)).digest for edit in edits)}) == 6
    with received([ship(first)]):
        copy = plugin_named("policy", "highest")
    assert (copy.function(None), copy.digest) == (53.5, first.digest) and copy.function is not first.function


def test_what_cannot_be_pickled_goes_by_name_unless_it_was_edited(save, tmp_path, monkeypatch):
    source = f"import threading\nLOCK = threading.Lock()\n{HIGHEST}            LOCK.locked()\n"
    with pytest.raises(lambdaplane.InputError, match="cannot be sent"):
        ship(defined(source))
    save(source, "locking.py")
    monkeypatch.syspath_prepend(tmp_path)
    importlib.import_module("locking")
    with received([shipped := ship(plugin_named("policy", "highest"))]):
        assert plugin_named("policy", "highest").digest == hashlib.sha256(source.encode()).hexdigest()
    save(source + "# Edited.\n", "locking.py")
    with pytest.raises(lambdaplane.RunError, match="other code"), received([shipped]):
        pass
