"""The names that users and readers of the code meet."""

import inspect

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
