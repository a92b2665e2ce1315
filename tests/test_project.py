"""The project as a whole: its layers, its links and its installed form."""

import ast
import os
import re
import shutil
import subprocess
import sys
from zipfile import ZipFile

import pytest

from support.data import REPO
from tremorline.app import cli

LAYERS = ["ingest", "features", "model", "store", "streaming", "replay", "retrain", "app"]


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_imports_only_those_before_it(layer):
    imported = set()
    for path in (REPO / layer).rglob("*.py"):
        depth = len(path.relative_to(REPO).parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == depth and node.module:
                imported.add(node.module.partition(".")[0])
    allowed = [] if layer == "model" else LAYERS[: LAYERS.index(layer)]
    assert imported <= {layer, *allowed}


def test_every_link_in_the_docs_leads_somewhere():
    for page in [REPO / "README.md", *(REPO / "docs").glob("*.md")]:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
                assert anchor in anchors, (page.name, name, anchor)


def test_each_command_is_listed_with_its_module():
    from typer.main import get_command

    assert set(get_command(cli.build()).commands) == set(cli.COMMANDS)
    assert all(name in get_command(cli.build(name)).commands for name in cli.COMMANDS)


def test_the_wheel_holds_every_file_and_runs_the_demo(tmp_path):
    source = tmp_path / "source"
    for folder in ["root", *LAYERS]:
        shutil.copytree(REPO / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    files = {path.relative_to(source).as_posix() for path in source.rglob("*") if path.is_file()}
    for name in ["pyproject.toml", "README.md", "LICENSE"]:
        shutil.copy(REPO / name, source)
    build = "from setuptools.build_meta import build_wheel; build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
        wheel.extractall(tmp_path / "site")
    assert packed == {f"tremorline/{name.removeprefix('root/')}" for name in files}

    def python(*arguments):
        env = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.check_output([sys.executable, *arguments], cwd=tmp_path, env=env, text=True)

    assert python("-c", "import tremorline.model as m; print(m.__file__)").startswith(str(tmp_path))
    assert "noticeable" in python("-m", "tremorline", "demo", "--port", "0")
