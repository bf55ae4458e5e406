"""The installed product, away from this checkout."""

import os
import shutil
import site
import subprocess
import sys
import time
import tomllib
import zipfile
from pathlib import Path

import check_wheels
import numpy as np
import psutil
import pytest
from packaging.requirements import Requirement
from support import wandering_beats

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]
FOLDERS = ("cli", "flows", "tasks", "storage", "src")


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkout")
    litter = shutil.ignore_patterns("__pycache__", "*.egg-info")
    for name in FOLDERS:
        shutil.copytree(ROOT / name, folder / name, ignore=litter)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture(scope="module")
def wheel(checkout, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    copy = shutil.copytree(checkout, folder / "source")
    subprocess.run([*PIP, "wheel", *OFFLINE, "-w", folder, copy], check=True)
    return next(folder.glob("*.whl"))


def modules_in(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*.py")}


def test_the_wheel_holds_one_package_with_every_module(wheel):
    names = [name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name]
    expected = modules_in(ROOT / "src") | {
        f"somnoflow/{layer}/{name}" for layer in FOLDERS[:-1] for name in modules_in(ROOT / layer)
    }
    assert {name.split("/")[0] for name in names} == {"somnoflow"}
    assert {name for name in names if name.endswith(".py")} == expected
    assert "somnoflow/settings/sweeps/default.yaml" in names


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_installing_from_git_gives_what_the_wheel_holds(checkout, wheel, tmp_path):
    repository = shutil.copytree(checkout, tmp_path / "repository")
    git = ["git", "-C", repository, "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in (["init", "-q"], ["add", "."], ["commit", "-qm", "test", "--no-gpg-sign"]):
        subprocess.run([*git, *command], check=True)
    target = tmp_path / "installed"
    subprocess.run(
        [*PIP, "install", *OFFLINE, "-t", target, f"git+{repository.as_uri()}"], check=True
    )
    archive = zipfile.ZipFile(wheel)
    for name in (name for name in archive.namelist() if name.startswith("somnoflow/")):
        assert (target / name).read_bytes() == archive.read(name)


@pytest.fixture(scope="module")
def installed(wheel, tmp_path_factory):
    environment = tmp_path_factory.mktemp("environment")
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", environment], check=True)
    python = environment / "bin" / "python"
    subprocess.run([*PIP, "--python", python, "install", *OFFLINE, wheel], check=True)
    # The libraries are borrowed. A path file does not bring along the editable somnoflow.
    packages = next(environment.glob("lib/*/site-packages"))
    (packages / "libraries.pth").write_text(site.getsitepackages()[0])
    # As on the Pythons that it has no wheels for, no process here can import pyedflib.
    (packages / "no_pyedflib.pth").write_text("import sys; sys.modules['pyedflib'] = None")
    return environment / "bin" / "somnoflow"


def test_the_installed_commands_have_no_pyedflib(installed):
    command = [installed.with_name("python"), "-c", "import pyedflib"]
    assert b"ModuleNotFoundError" in subprocess.run(command, capture_output=True).stderr


def test_the_wheel_stages_a_night_straight_after_installing(installed, tmp_path):
    np.savetxt(tmp_path / "night.txt", wandering_beats(1800))
    command = [installed, "stage", "night.txt", "--kind", "beat-times", "--out", "results"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert len(list((tmp_path / "results").glob("night.*"))) == 6


@pytest.mark.stack
def test_the_wheel_runs_the_demo_elsewhere_on_loopback_and_leaves_no_process(installed, tmp_path):
    (elsewhere := tmp_path / "elsewhere").mkdir()
    with (tmp_path / "output").open("w") as output:
        process = psutil.Popen(
            [installed, "demo"],
            cwd=elsewhere,
            env=os.environ | {"PREFECT_HOME": str(tmp_path / "prefect")},
            stdout=output,
            stderr=output,
        )
        children = set()
        hosts = set()
        while process.poll() is None:
            try:
                children.update(process.children(recursive=True))
                for one in (process, *process.children(recursive=True)):
                    for link in one.net_connections():
                        hosts.update(end.ip for end in (link.laddr, link.raddr) if end)
            except psutil.NoSuchProcess:
                pass
            time.sleep(1)
    printed = (tmp_path / "output").read_text()
    assert process.returncode == 0, printed
    for words in ("SIMULATED", "nested-winner", "report.html"):
        assert words in printed
    assert len(printed.splitlines()) < 40, printed
    assert hosts == {"127.0.0.1"}
    assert len(children) >= 2
    assert not [one for one in psutil.wait_procs(children, 10)[1] if one.status() != "zombie"]


def test_the_writers_load_no_library_until_they_write():
    code = "import sys, somnoflow.io.edf.writer; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"edfio", "pyedflib"} & set(loaded)


def applying(lines, python, platform, machine):
    """The requirements among these lines whose markers hold on such a system."""
    system = {
        "python_version": python,
        "python_full_version": f"{python}.0",
        "sys_platform": platform,
        "platform_machine": machine,
    }
    requirements = [Requirement(line) for line in lines]
    return [each for each in requirements if not each.marker or each.marker.evaluate(system)]


@pytest.mark.parametrize(
    ("platform", "machine", "with_wheels"),
    [
        ("win32", "AMD64", ["3.11", "3.12"]),
        ("win32", "ARM64", []),
        ("darwin", "arm64", ["3.11", "3.12"]),
        ("darwin", "x86_64", ["3.11", "3.12"]),
        ("linux", "x86_64", ["3.11", "3.12"]),
        ("linux", "aarch64", ["3.11", "3.12", "3.13"]),
    ],
)
def test_pyedflib_is_required_only_where_it_has_wheels(platform, machine, with_wheels):
    for python in check_wheels.PYTHONS:
        required = applying(PROJECT["dependencies"], python, platform, machine)
        names = {requirement.name for requirement in required}
        assert ("pyedflib" in names) == (python in with_wheels)
        assert "edfio" in names


@pytest.mark.parametrize("version", ["1.15.0", "1.15.1", "1.15.2", "1.15.3", "1.16.0"])
def test_a_scipy_with_a_faulty_median_filter_is_ruled_out(version):
    declared = [Requirement(line) for line in PROJECT["dependencies"]]
    (scipy,) = [requirement for requirement in declared if requirement.name == "scipy"]
    assert version not in scipy.specifier


@pytest.mark.parametrize("python", check_wheels.PYTHONS)
@pytest.mark.parametrize(
    ("platform", "machine", "unpinned"),
    [
        ("win32", "AMD64", set()),
        ("darwin", "arm64", set()),
        ("darwin", "x86_64", {"cryptography", "numba", "numpy"}),
        ("linux", "x86_64", set()),
        ("linux", "aarch64", set()),
    ],
)
def test_every_dependency_is_pinned_within_its_bounds(python, platform, machine, unpinned):
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = applying(lines, python, platform, machine)
    versions = {pin.name: str(pin.specifier).removeprefix("==") for pin in pins}
    extras = PROJECT["optional-dependencies"]
    declared = PROJECT["dependencies"] + extras["dev"] + extras["network"]
    for requirement in applying(declared, python, platform, machine):
        name = requirement.name.lower()
        if name in unpinned:
            assert name not in versions
        else:
            assert versions[name] in requirement.specifier, name
