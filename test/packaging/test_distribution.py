"""What a wheel holds, and that package.xml names what the node imports."""

import ast
import compileall
import os
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import pytest
from support.quick import imported_names
from support.sources import copy_sources

ROOT = Path(__file__).parents[2]
ROSDEP_KEYS = {
    "numpy": "python3-numpy",
    "pymap3d": "python3-pymap3d",
    "transforms3d": "python3-transforms3d",
    "yaml": "python3-yaml",
}
OPTIONAL = {"robot_localization"}  # its services are served only where it is installed anyway


def build(kind, source):
    code = f"from setuptools import build_meta; build_meta.build_{kind}('dist')"
    subprocess.run([sys.executable, "-c", code], cwd=source, check=True, capture_output=True)
    return next((source / "dist").iterdir())


def shipped(folder):
    paths = (ROOT / folder).rglob("*")
    return {str(p.relative_to(ROOT)) for p in paths if p.is_file() and "__pycache__" not in p.parts}


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built by way of an sdist, so that a file missing from MANIFEST.in shows too."""
    source = tmp_path_factory.mktemp("source")
    for folder in ("kalman_estimator", "config", "launch", "resource"):
        copy_sources(ROOT / folder, source / folder)
    for folder in ("kalman_estimator", "launch"):  # caches, which the wheel must leave out
        compileall.compile_dir(source / folder, quiet=1)
    for name in (
        "setup.py",
        "setup.cfg",
        "pyproject.toml",
        "MANIFEST.in",
        "package.xml",
        "LICENSE",
    ):
        shutil.copy(ROOT / name, source)
    unpacked = tmp_path_factory.mktemp("sdist")
    with tarfile.open(build("sdist", source)) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(unpacked)
    with zipfile.ZipFile(build("wheel", next(unpacked.iterdir()))) as archive:
        yield archive


def test_wheel_holds_every_file_of_the_package_and_no_cache(wheel):
    held = {name for name in wheel.namelist() if name.startswith("kalman_estimator/")}
    assert held == shipped("kalman_estimator")


def test_configurations_and_launch_files_go_to_share(wheel):
    shared = {name.partition("/share/")[2] for name in wheel.namelist() if "/share/" in name}
    files = {"package.xml"} | shipped("config") | shipped("launch")
    marker = "ament_index/resource_index/packages/kalman_estimator"
    assert shared == {marker} | {f"kalman_estimator/{name}" for name in files}


def test_each_executable_names_a_function_that_exists(wheel):
    listing = next(name for name in wheel.namelist() if name.endswith("entry_points.txt"))
    lines = wheel.read(listing).decode().splitlines()
    scripts = dict(line.split(" = ") for line in lines if " = " in line)
    assert set(scripts) == {"kalman-estimator", "estimator_node", "simulator_node"}
    for target in scripts.values():
        module, function = target.split(":")
        tree = ast.parse(wheel.read(module.replace(".", "/") + ".py"))
        assert function in [node.name for node in tree.body if isinstance(node, ast.FunctionDef)]


def test_wheel_is_marked_as_typed(wheel):
    assert "kalman_estimator/py.typed" in wheel.namelist()


def version_shown(folder):
    """With no site-packages, so that only what is in the folder can answer."""
    command = [sys.executable, "-S", "-m", "kalman_estimator", "--version"]
    environment = os.environ | {"PYTHONPATH": ""}
    return subprocess.check_output(command, cwd=folder, env=environment, text=True)


def test_the_version_is_that_of_package_xml_installed_or_not(wheel, tmp_path):
    version = ElementTree.parse(ROOT / "package.xml").findtext("version")
    wheel.extractall(tmp_path)
    assert version_shown(tmp_path) == f"kalman-estimator {version}\n"
    shutil.rmtree(next(tmp_path.glob("*.dist-info")))
    assert version_shown(tmp_path) == "kalman-estimator unknown\n"
    shutil.copy(ROOT / "package.xml", tmp_path)
    assert version_shown(tmp_path) == f"kalman-estimator {version}\n"


def test_rosdep_installs_all_that_the_nodes_and_launch_files_import():
    layers = ("ros", "sim", "sensors", "estimator", "models", "filters")
    folders = [ROOT / "launch", *(ROOT / "kalman_estimator" / layer for layer in layers)]
    paths = [path for folder in folders for path in folder.rglob("*.py")]
    imported = {name.split(".")[0] for path in paths for name in imported_names(path)}
    needed = imported - set(sys.stdlib_module_names) - OPTIONAL - {"kalman_estimator"}
    declared = {key.text for key in ElementTree.parse(ROOT / "package.xml").iter("exec_depend")}
    assert "rclpy" in needed
    assert {ROSDEP_KEYS.get(name, name) for name in needed} - declared == set()
