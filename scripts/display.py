"""The system packages that a napari window needs on Linux, and a virtual display to open it on."""

import ctypes
import os
import shutil
import sys
from pathlib import Path

from environment import run, run_quietly, succeeds

# What Qt 6 and its X11 plugin link to, and Debian's package for each. They are sought as libraries, not as
# packages, so that the check also holds on other distributions.
LIBRARIES = {
    "libEGL.so.1": "libegl1",
    "libGL.so.1": "libgl1",
    "libX11-xcb.so.1": "libx11-xcb1",
    "libdbus-1.so.3": "libdbus-1-3",
    "libfontconfig.so.1": "libfontconfig1",
    "libglib-2.0.so.0": "libglib2.0-0",
    "libgssapi_krb5.so.2": "libgssapi-krb5-2",
    "libxcb-cursor.so.0": "libxcb-cursor0",
    "libxcb-glx.so.0": "libxcb-glx0",
    "libxcb-icccm.so.4": "libxcb-icccm4",
    "libxcb-image.so.0": "libxcb-image0",
    "libxcb-keysyms.so.1": "libxcb-keysyms1",
    "libxcb-randr.so.0": "libxcb-randr0",
    "libxcb-render-util.so.0": "libxcb-render-util0",
    "libxcb-shape.so.0": "libxcb-shape0",
    "libxcb-sync.so.1": "libxcb-sync1",
    "libxcb-xfixes.so.0": "libxcb-xfixes0",
    "libxcb-xkb.so.1": "libxcb-xkb1",
    "libxkbcommon-x11.so.0": "libxkbcommon-x11-0",
}
PROGRAMS = {"xvfb-run": "xvfb", "xauth": "xauth"}
SCREEN = "1920x1200x24"  # Room for the viewer and its docks, at the colour depth that OpenGL needs.
IS_LINUX = sys.platform.startswith("linux")


def has_display():
    if IS_LINUX:
        return bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
    return "SSH_CONNECTION" not in os.environ


def missing_packages(*, virtual):
    """Debian's names for what is missing, for a real or a ``virtual`` display."""
    if not IS_LINUX:
        return []
    missing = [package for library, package in LIBRARIES.items() if not _loads(library)]
    if virtual:
        missing += [package for name, package in PROGRAMS.items() if not shutil.which(name)]
        if not any(any(Path("/usr").glob(f"{place}/dri/swrast_dri.so")) for place in ("lib*", "lib/*")):
            missing.append("libgl1-mesa-dri")  # OpenGL in software.
    return missing


def provide_packages(*, virtual):
    """Install what is missing, or name it if that needs a password. Returns whether all is there."""
    missing = missing_packages(virtual=virtual)
    apt = missing and _apt_command()
    if apt:
        print("Installing system packages:", *missing, flush=True)
        run_quietly(*apt, "update")  # If one source fails, the others may still serve.
        if failure := run_quietly(*apt, "install", "--yes", "--no-install-recommends", *missing):
            print(failure, file=sys.stderr)
        missing = missing_packages(virtual=virtual)
    if missing:
        print(
            "napari's window needs system packages that could not be installed. On Debian or Ubuntu, run\n"
            f"    sudo apt-get update && sudo apt-get install {' '.join(missing)}",
            file=sys.stderr,
        )
    return not missing


def run_on_virtual_display(*command, **options):
    """Run under Xvfb on Linux. Other systems have no virtual display, and use the real one."""
    if not IS_LINUX:
        return run(*command, **options)
    variables = {**os.environ, "QT_QPA_PLATFORM": "xcb", "LIBGL_ALWAYS_SOFTWARE": "1"}
    variables.pop("WAYLAND_DISPLAY", None)
    return run("xvfb-run", "-a", "-s", f"-screen 0 {SCREEN}", *command, env=variables, **options)


def _loads(library):
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def _apt_command():
    """How to call apt-get without a prompt, or None if this user may not."""
    if not shutil.which("apt-get"):
        return None
    apt = ["env", "DEBIAN_FRONTEND=noninteractive", "apt-get"]
    if os.geteuid() == 0:
        return apt
    return ["sudo", "-n", *apt] if succeeds("sudo", "-n", "true") else None
