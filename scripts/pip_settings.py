"""Hands the user's pip settings to uv, which reads none of them by itself."""

import ast
import os
import subprocess

# For each of pip's settings, the variable that uv reads, and what separates several values in it.
VARIABLES = {
    "index-url": ("UV_INDEX_URL", None),
    "extra-index-url": ("UV_EXTRA_INDEX_URL", " "),
    "find-links": ("UV_FIND_LINKS", ","),
    "trusted-host": ("UV_INSECURE_HOST", " "),
    "cert": ("SSL_CERT_FILE", None),
    "client-cert": ("SSL_CLIENT_CERT", None),
    "proxy": ("ALL_PROXY", None),
    "keyring-provider": ("UV_KEYRING_PROVIDER", None),
}
SECTIONS = ("global", "install", ":env:")  # Each overrules the one before.


def read(pip):
    """The settings with which this pip would install."""
    listed = subprocess.run(
        [*map(str, pip), "config", "list"], capture_output=True, text=True, errors="replace"
    )
    told = dict(line.split("=", 1) for line in listed.stdout.splitlines() if "=" in line)
    return {
        key.removeprefix(f"{section}."): ast.literal_eval(value)
        for section in SECTIONS
        for key, value in told.items()
        if key.startswith(f"{section}.")
    }


def for_uv(settings):
    """uv's options and its environment. Addresses go into the second, as they may hold passwords."""
    variables = {
        variable: separator.join(settings[key].split()) if separator else settings[key]
        for key, (variable, separator) in VARIABLES.items()
        if settings.get(key)
    }
    options = ["--index-strategy", "unsafe-best-match"]  # As pip does, look for each version in every index.
    if settings.get("no-index", "no").lower() in ("1", "true", "yes", "on"):
        options.append("--no-index")
    for path in settings.get("constraint", "").split():
        options += ["--constraint", path]
    own = {name: value for name, value in os.environ.items() if name.startswith("UV_")}
    return options, {**os.environ, **variables, **own}
