"""The names that users and readers of the code meet."""

import ast
import inspect
from collections import defaultdict
from pathlib import Path

import sonobayes


def public_objects():
    for name in sonobayes.__all__:
        found = getattr(sonobayes, name)
        if inspect.ismodule(found):
            yield from ((f"{name}.{member}", getattr(found, member)) for member in found.__all__)
        else:
            yield name, found


def test_every_public_name_has_a_docstring():
    undocumented = [name for name, found in public_objects() if (found.__doc__ or name).startswith(name)]
    assert undocumented == []


def test_no_public_class_name_is_defined_twice():
    places = defaultdict(list)
    for file in Path(sonobayes.__file__).parent.rglob("*.py"):
        for node in ast.parse(file.read_bytes()).body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                places[node.name].append(file.name)
    assert "Restoration" in places
    assert {name: files for name, files in places.items() if len(files) > 1} == {}
