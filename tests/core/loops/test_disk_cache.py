"""Compiled code on disk is never older than its source."""

import importlib.util
import sys
from pathlib import Path

import pytest

from sonobayes.core.loops import compiler

LOOP = """
from sonobayes.core.loops.compiler import loop
from sonobayes.constants import FACTOR

@loop
def scaled(value):
    return FACTOR * value
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Writes a release whose loop takes a constant from another file, and imports it as a new process would."""
    monkeypatch.setattr(compiler, "PACKAGE", tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.core.config.CACHE_DIR", "")
    (tmp_path / "scaling.py").write_text(LOOP)
    (tmp_path / "core" / "loops").mkdir(parents=True)
    (tmp_path / "core" / "loops" / "compiler.py").touch()

    def imported(factor):
        (tmp_path / "constants.py").write_text(f"FACTOR = {factor}")
        compiler.source_stamp.cache_clear()
        for name in ("constants", "scaling"):
            spec = importlib.util.spec_from_file_location(f"sonobayes.{name}", tmp_path / f"{name}.py")
            monkeypatch.setitem(sys.modules, spec.name, module := importlib.util.module_from_spec(spec))
            spec.loader.exec_module(module)
        return module.scaled

    return imported


def test_a_change_to_an_imported_file_is_compiled_and_nothing_else_is(install):
    assert install(2)(5) == 10
    unchanged = install(2)
    assert compiler.is_ready(unchanged)
    assert unchanged(5) == 10 and unchanged.stats.cache_hits
    changed = install(3)
    assert not compiler.is_ready(changed)
    assert changed(5) == 15


def test_the_stamp_covers_what_is_imported_through_another_file(monkeypatch):
    filtering, read = Path(compiler.__file__).with_name("filtering.py"), Path.read_bytes
    monkeypatch.setattr(compiler, "source_stamp", compiler.source_stamp.__wrapped__)
    before = compiler.source_stamp(filtering)
    for name, counts in (("vector_math.py", True), ("compiler.py", True), ("potts.py", False)):
        monkeypatch.setattr(
            Path, "read_bytes", lambda file, name=name: read(file) + b"#" * (file.name == name)
        )
        assert (compiler.source_stamp(filtering) != before) == counts
