"""A base image that needs no registry: Debian from debootstrap, with the wheels that the build installs.

`python -m testbed.image TAG` makes one to use as $LAMBDAPLANE_BASE. debootstrap needs root.
"""

import hashlib
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from pathlib import Path

CHECKOUT = Path(__file__).parents[1]
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "lambdaplane"
LABEL = "lambdaplane.base"
SUITE, PYTHON = "bookworm", "3.11"
AS_ROOT = [] if os.geteuid() == 0 else ["sudo"]
# A build's pip would not have the host's index and certificates, so it is handed the wheels.
PIP_CONF = "[global]\nno-index = true\nfind-links = /opt/wheels\ndisable-pip-version-check = true\n"


def make_base(tag):
    """Import the image. Its slow parts are kept in CACHE, and every image built on it bears LABEL=tag."""
    CACHE.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        archive, conf = Path(scratch, "base.tar"), Path(scratch, "pip.conf")
        shutil.copy(debian(), archive)
        conf.write_text(PIP_CONF)
        with tarfile.open(archive, "a") as tar:
            tar.add(wheels(), "./opt/wheels")
            tar.add(conf, "./etc/pip.conf")
        path = "ENV PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
        run("docker", "import", "--change", path, "--change", f"LABEL {LABEL}={tag}", archive, tag)


def debian():
    archive = CACHE / f"debian-{SUITE}.tar"
    if not archive.exists():
        root, draft = tempfile.mkdtemp(prefix="debootstrap-"), archive.with_suffix(".part")
        try:
            options = ["--variant=minbase", "--include=python3,python3-venv"]
            run(*AS_ROOT, "debootstrap", *options, SUITE, root, *mirror())
            run(*AS_ROOT, "chmod", "755", root)
            skipped = ["--exclude=./var/cache/apt/archives/*.deb", "--exclude=./var/lib/apt/lists/*_*"]
            run(*AS_ROOT, "tar", "-C", root, "--one-file-system", *skipped, "-cf", draft, ".")
        finally:
            run(*AS_ROOT, "rm", "-rf", "--one-file-system", root)
        draft.replace(archive)
    return archive


def mirror():
    """This machine's Debian mirror, if it has one; otherwise debootstrap takes its own."""
    if not shutil.which("apt-get"):
        return []
    sources = run("apt-get", "indextargets", "--no-release-info", "--format", "$(REPO_URI) $(RELEASE)")
    known = run("apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian").split()
    return (known or [line.split()[0] for line in sources.splitlines() if line.endswith(f" {SUITE}")])[:1]


def wheels():
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    wanted = [*project["project"]["dependencies"], *project["build-system"]["requires"]]
    constraints = CHECKOUT / "constraints.txt"
    digest = hashlib.sha256(repr(wanted).encode() + constraints.read_bytes()).hexdigest()[:12]
    folder = CACHE / f"wheels-{digest}"
    if not folder.exists():
        for stale in CACHE.glob("wheels-*"):
            shutil.rmtree(stale)
        draft = CACHE / "wheels-part"
        options = ["--only-binary=:all:", "--python-version", PYTHON, "-c", constraints, "-d", draft]
        run(sys.executable, "-m", "pip", "download", "--quiet", *options, *wanted)
        draft.replace(folder)
    return folder


def run(*command):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command} failed:\n{done.stdout[-3000:]}{done.stderr[-3000:]}")
    return done.stdout


if __name__ == "__main__":
    make_base(sys.argv[1])
