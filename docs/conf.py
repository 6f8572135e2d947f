"""How Sphinx builds the site from pages that also read as plain Markdown in a checkout."""

import re
import sys
from pathlib import Path

DOCS = Path(__file__).resolve().parent
sys.path.insert(0, str(DOCS.parent / "src"))

import sonobayes  # noqa: E402

project, release = "SonoBayes", sonobayes.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", project, False
myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 4  # With the names that GitHub gives them.
default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_param = napoleon_attr_annotations = False
napoleon_custom_sections = [("Fields", "params_style")]

# A page that is not named here is listed under "More", and one that does not exist is left out.
SECTIONS = {
    "Jobs": "lesion wall loop volume study tissue compare",
    "Using it": "napari python command-line measuring reading-results limits clusters",
    "Data": "formats channel-data psf preparation result-file",
    "How it works": "method scanner-model benchmarks paper",
    "Look-up": "glossary reference architecture development",
}
# The types that users build, and those that they only get back, each with the members that they need.
BUILT = {
    "ChannelGeometry": "",
    "PreparationSteps": "",
    "Psf": "at",
    "RawLayout": "",
    "Reference": "",
    "Scan": "frame_count frame crop with_gain with_spacing with_sector position_mm",
    "Scanner": "random wavelength_mm spacing_mm",
    "Sector": "centred",
    "Study": "settings position result save table result_file is_done has_changed start_again close",
}
RETURNED = {
    "Caliper": "length_mm_low length_mm_high marks",
    "InputError": "",
    "Outline": "drawn probability mask is_empty marks brushed",
    "Phantom": "",
    "PsfMeasures": "",
    "Restoration": "with_objects without_objects",
    "Series": "tracks with_timing",
    "Settings": "arguments",
    "Simulation": "",
    "Track": "frames masks corrections at",
}
# The class of a field of one of those, which has no name of its own in the package.
PARTS = ["sonobayes.core.restoration.Preparation"]
# The docstring's entry for fields that only SonoBayes itself reads.
BOOKKEEPING = re.compile(r"^superseded\b.*\n(?: .*\n)*", re.MULTILINE)
NAMES_MARK = "<!-- The site lists the public names here. -->"
OUTWARD_LINK = re.compile(r"(?<!!)\[([^\]]*)\]\((\.\./[^)#\s]*)[^)\s]*\)")


def navigation():
    pages = {page.stem for page in DOCS.glob("*.md")} - {"index"}
    listed = {title: [name for name in names.split() if name in pages] for title, names in SECTIONS.items()}
    listed["More"] = sorted(pages.difference(*listed.values()))
    return "".join(
        "\n".join(["\n```{toctree}", ":hidden:", f":caption: {title}", *names, "```\n"])
        for title, names in listed.items()
        if names
    )


def public_names():
    """Every name of the package, so that none can be forgotten."""
    groups = {"Functions": [], "What you build": [], "What you get back": [], "Modules": []}
    for name in sorted(sonobayes.__all__):
        found = getattr(sonobayes, name)
        if isinstance(found, type):
            title, members = (
                ("What you build", BUILT[name]) if name in BUILT else ("What you get back", RETURNED[name])
            )
            # Empty brackets hide the constructor.
            heading = f".. autoclass:: sonobayes.{name}{'' if name in BUILT else '()'}\n"
            groups[title].append(heading + f"   :members: {', '.join(members.split())}\n" * bool(members))
        elif callable(found):
            groups["Functions"].append(f".. autofunction:: sonobayes.{name}\n")
        else:
            functions = [each for each in found.__all__ if not isinstance(getattr(found, each), type)]
            returned = sorted(set(found.__all__) - {*functions, *BUILT, *RETURNED})
            groups["What you build"] += [
                f".. autoclass:: sonobayes.{name}.{each}\n   :members: {', '.join(BUILT[each].split())}\n"
                for each in found.__all__
                if each in BUILT
            ]
            groups["What you get back"] += [
                f".. autoclass:: sonobayes.{name}.{each}()\n" for each in returned
            ]
            groups["Modules"].append(
                f".. automodule:: sonobayes.{name}\n   :members: {', '.join(functions)}\n"
            )
    groups["What you get back"] += [f".. autoclass:: {name}()\n" for name in PARTS]
    return "".join(
        "\n".join([f"## {title}", "```{eval-rst}", *entries, "```\n"]) for title, entries in groups.items()
    )


def outward(link):
    """A file of the checkout is offered as a copy. A folder or the README cannot be, so only its name stays."""
    target = DOCS / link[2]
    return (
        link[1]
        if target.is_dir() or (target.suffix == ".md" and target.exists())
        else f"[{link[1]}]({link[2]})"
    )


def complete_page(app, name, source):
    text = OUTWARD_LINK.sub(outward, source[0]).replace(NAMES_MARK, public_names())
    source[0] = text + navigation() if name == "index" else text


def keep_bars(app, what, name, found, options, lines):
    """Docstrings write |x| for a modulus, which reStructuredText would take for a substitution."""
    lines[:] = [
        re.sub(r"``.*?``|\|", lambda part: r"\|" if part[0] == "|" else part[0], line) for line in lines
    ]


def before_napoleon(app, what, name, found, options, lines):
    """Napoleon garbles attributes that share an entry, and takes a property's text up to a colon for its type."""
    text = BOOKKEEPING.sub("", "\n".join(lines)).replace("Attributes\n----------", "Fields\n------")
    lines[:] = (text.replace(": ", " – ", 1) if what == "property" else text).split("\n")


def setup(app):
    app.connect("autodoc-process-docstring", before_napoleon, priority=400)
    app.connect("autodoc-process-docstring", keep_bars)
    app.connect("source-read", complete_page)
