"""The checkout's virtual environment, made with nothing but Python and pip. uv fills it, if it can be had."""

import hashlib
import os
import platform
import shutil
import subprocess
import sys
import venv
from pathlib import Path

if sys.version_info < (3, 11):  # noqa: UP036 (these scripts run before pip can check the version)
    sys.exit(f"SonoBayes needs Python 3.11 or later, and this is {sys.version.split()[0]}.")

import tomllib

import pip_settings

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
LOCK = ROOT / "requirements-lock.txt"
PROJECT = ROOT / "pyproject.toml"
INTERRUPTED = 130

# uv leaves bytecode to the first import. If that may not keep it, every start takes twice as long.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


def program(name, folder=VENV):
    """The path of a program in a virtual environment."""
    return folder / "Scripts" / f"{name}.exe" if os.name == "nt" else folder / "bin" / name


def run(*command, **options):
    """The exit status of a command. Ctrl-C reaches the command too, which is left to finish tidily."""
    with subprocess.Popen([str(part) for part in command], **options) as process:
        while True:
            try:
                return process.wait()
            except KeyboardInterrupt:
                continue


def succeeds(*command):
    try:
        return run(*command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) == 0
    except OSError:
        return False


def run_quietly(*command, **options):
    """``None`` if a command succeeds, and else all that it printed. Ctrl-C ends this script too."""
    try:
        done = subprocess.run(
            [str(part) for part in command], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **options
        )
    except OSError as error:
        return str(error)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    return done.stdout.decode(errors="replace") if done.returncode else None


def install(*requirements, folder=VENV):
    """Install at the lock file's versions, into a virtual environment that is made if need be."""
    python = program("python", folder)
    if not folder.exists():
        venv.create(folder, symlinks=os.name != "nt")
    if not succeeds(python, "-c", "import sys; sys.exit(sys.version_info < (3, 11))"):
        sys.exit(f"{folder} holds no working Python 3.11 or later. Delete that folder and run this again.")
    pip, uv = _pip(python), shutil.which("uv") or program("uv", folder)
    pip_install = [*pip, "install", "--disable-pip-version-check", "--no-input", "--constraint", LOCK.name]
    # The lock file goes by its bare name, because uv splits a path at its spaces.
    if Path(uv).exists() or run_quietly(*pip_install, "--only-binary", "uv", "uv", cwd=LOCK.parent) is None:
        options, variables = pip_settings.for_uv(pip_settings.read(pip))
        uv_install = [uv, "pip", "install", "--python", python, "--constraint", LOCK.name, *options]
        if run_quietly(*uv_install, "pip", *requirements, env=variables, cwd=LOCK.parent) is None:
            return
    print("uv could not do it, so pip takes over. That is slower.", flush=True)
    if (failure := run_quietly(*pip_install, *requirements, cwd=LOCK.parent)) is not None:
        sys.exit(
            f"{failure}\npip could not install the packages; its reason is above. Run this again to go on."
        )


def _pip(python):
    """A pip that installs for this Python. Borrowing the running one saves installing it first."""
    own, borrowed = [python, "-m", "pip"], [sys.executable, "-m", "pip", "--python", python]
    for pip in (own, borrowed):
        if succeeds(*pip, "--version"):
            return pip
    succeeds(python, "-m", "ensurepip")
    return own


def prepare(*, gui, groups=()):
    """Install the checkout into .venv, unless it is there already. Nothing else in .venv is removed."""
    declared = tomllib.loads(PROJECT.read_text(encoding="utf-8"))["dependency-groups"]
    requirements = ["--editable", f"{ROOT}[gui]" if gui else ROOT]
    requirements += [requirement for group in groups for requirement in declared[group]]
    stamp = VENV / "-".join(["installed", "gui" if gui else "base", *groups])
    wanted = hashlib.sha256(bytes(ROOT) + LOCK.read_bytes() + PROJECT.read_bytes()).hexdigest()
    if not (stamp.exists() and stamp.read_text() == wanted and program("sonobayes").exists()):
        if (sys.platform, platform.machine()) == ("darwin", "x86_64") and sys.version_info >= (3, 14):
            sys.exit("On an Intel Mac, Numba needs Python 3.11 to 3.13. Run this with one of those.")
        print(f"Installing SonoBayes into {VENV}. The first time may take a minute or two.", flush=True)
        install(*requirements)
        stamp.write_text(wanted)
