import importlib
import os
import shutil
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    return importlib.import_module


def test_the_lock_pins_all_that_is_declared_and_names_no_host():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    lock = (ROOT / "requirements-lock.txt").read_text()
    assert "://" not in lock
    pins = [Requirement(line) for line in lock.splitlines()]
    declared = project["project"]["dependencies"] + project["project"]["optional-dependencies"]["gui"]
    for wanted in map(Requirement, declared + project["dependency-groups"]["dev"]):
        own = [pin for pin in pins if pin.name == canonicalize_name(wanted.name)]
        # A requirement for one platform binds only that platform's pin.
        is_local = wanted.marker and "darwin" in str(wanted.marker)
        versions = [str(pin.specifier) for pin in own if not is_local or "!=" not in str(pin.marker)]
        assert versions, f"{wanted} is not locked: see docs/development.md"
        assert all(version.removeprefix("==") in wanted.specifier for version in versions), wanted


def test_packages_are_installed_again_only_when_the_lock_changes(script, monkeypatch, tmp_path):
    environment, installs = script("environment"), []
    monkeypatch.setattr(environment, "VENV", tmp_path)
    monkeypatch.setattr(environment, "LOCK", Path(shutil.copy(environment.LOCK, tmp_path)))
    monkeypatch.setattr(environment, "program", lambda name: tmp_path)
    monkeypatch.setattr(environment, "install", lambda *requirements: installs.append(requirements))
    environment.prepare(gui=False)
    environment.prepare(gui=False)
    assert installs == [("--editable", ROOT)]
    environment.LOCK.write_text("numpy==2.0.0\n")
    environment.prepare(gui=False)
    assert len(installs) == 2


def test_a_broken_environment_is_named_and_left_alone(script, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(SystemExit, match="Delete that folder"):
        script("environment").install("numpy", folder=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


@pytest.mark.parametrize(
    ("failing", "expected"),
    [
        ((), ["get uv", "uv"]),
        (("uv",), ["get uv", "uv", "pip"]),
        (("get uv",), ["get uv", "pip"]),
        (("uv", "pip"), None),
    ],
)
def test_uv_goes_first_and_only_a_last_failure_is_shown(
    script, monkeypatch, tmp_path, capsys, failing, expected
):
    environment, steps = script("environment"), []

    def run_quietly(*command, **options):
        steps.append("get uv" if command[-1] == "uv" else "uv" if command[1] == "pip" else "pip")
        return f"the reason of {steps[-1]}" if steps[-1] in failing else None

    monkeypatch.setattr(environment, "run_quietly", run_quietly)
    monkeypatch.setattr(environment, "succeeds", lambda *command: True)
    monkeypatch.setattr(environment.shutil, "which", lambda name: None)
    monkeypatch.setattr(environment.pip_settings, "read", lambda pip: {})
    if expected is None:
        with pytest.raises(SystemExit, match="the reason of pip"):
            environment.install("numpy", folder=tmp_path)
    else:
        environment.install("numpy", folder=tmp_path)
        assert steps == expected
    assert "reason" not in "".join(capsys.readouterr())


@pytest.mark.slow
def test_uv_gets_the_users_pip_settings(script, monkeypatch, tmp_path):
    settings = script("pip_settings")
    (tmp_path / "pip.conf").write_text(
        "[global]\nindex-url = file:///first\nno-index = yes\n"
        "[install]\nindex-url = file:///second\nfind-links = /old\n"
    )
    for name in [name for name in os.environ if name.startswith(("PIP_", "UV_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PIP_FIND_LINKS", "/x /y")
    monkeypatch.setenv("PIP_CONFIG_FILE", str(tmp_path / "pip.conf"))
    options, variables = settings.for_uv(settings.read([sys.executable, "-m", "pip"]))
    assert "--no-index" in options
    assert (variables["UV_INDEX_URL"], variables["UV_FIND_LINKS"]) == ("file:///second", "/x,/y")


def test_a_user_who_may_not_install_system_packages_is_told_their_names(script, monkeypatch, capsys):
    display = script("display")
    monkeypatch.setattr(display, "IS_LINUX", True)
    monkeypatch.setattr(display, "LIBRARIES", {"libabsent.so.1": "libabsent1"})
    monkeypatch.setattr(display, "_apt_command", lambda: None)
    assert not display.provide_packages(virtual=False)
    assert "apt-get install libabsent1" in capsys.readouterr().err


@pytest.mark.parametrize(("has_display", "expected"), [(True, ("view", "--demo")), (False, ("demo",))])
def test_the_demo_opens_napari_only_on_a_display(script, monkeypatch, has_display, expected):
    demo, installs = script("demo"), []
    monkeypatch.setattr("sys.argv", ["demo.py"])
    monkeypatch.setattr(demo.display, "has_display", lambda: has_display)
    monkeypatch.setattr(demo.display, "provide_packages", lambda virtual: True)
    monkeypatch.setattr(demo.environment, "prepare", lambda gui: installs.append(gui))
    monkeypatch.setattr(demo.environment, "run", lambda program, *arguments: arguments)
    assert demo.main() == expected
    assert installs == [has_display]
