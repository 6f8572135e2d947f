"""Names the variables that look like geometry or timing, but that nothing has used."""

import re

import numpy as np

from sonobayes.core.errors import Doubt
from sonobayes.io.acquisition import LONGEST_VECTOR, Acquisition
from sonobayes.io.failures import passing_over
from sonobayes.io.names import name_words, plain_name
from sonobayes.io.stored import StoredArray

GEOMETRY_WORD = re.compile(
    r"(angle|apex|axial|azimuth|curvature|delay|depth|elevation|focal|focus|foci|fov|fps|freq|frequency|lateral|lens"
    r"|origin|pitch|position|prf|pri|radius|rate|resolution|sector|slice|spacing|speed|start|steer|steering|step"
    r"|theta|tilt|time|timestamp|wavelength|geometry)s?"
)
# Whole names without their separators, which may end in a unit.
GEOMETRY_NAME = re.compile(
    r"(d?[xyzrt]|[txyzcf]0|c|f[sc]|sos|phi|rho|lambda|offset|(tx|rx)(del|ang|foc)\w*|pixelsize\w*|framerate"
    r"|[xyzt](i|im|img|vec|axis|grid|pos|min|max|off|offset))([cmun]?[ms]|[kmg]?hz|deg|rad)?"
)
MOST_NAMED = 24
CURE = (
    "If that misplaces the scan, give its geometry yourself (--spacing, --sector, or --pitch and --angles)."
)


def unused_variables(acquisition: Acquisition, explained: str) -> tuple[str, ...]:
    """A doubt, if there are any beyond those that fit the pattern ``explained``."""
    own, leaf = acquisition.name, acquisition.name.rpartition(".")[2]
    # Another scan's struct holds the variables of that scan.
    structs = [name.removesuffix(leaf) for name in acquisition.arrays if name.endswith(f".{leaf}")]
    others = tuple(struct for struct in structs if not own.startswith(struct))
    found = set()
    for name, array in acquisition.arrays.items():
        whole = re.sub(r"(\.\d+)+$", "", name)  # The cells of an array are named together.
        is_dealt_with = name in acquisition.used or own in (name, whole) or name.startswith(others)
        if _is_named_so(whole) and not (is_dealt_with or re.fullmatch(explained, name)) and _tells(array):
            found.add(whole)
    names = sorted(found)
    rest = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    listed = ", ".join(names[:MOST_NAMED]) + rest
    return (Doubt(f"Not used, though named like geometry or timing: {listed}. {CURE}"),) if names else ()


def _is_named_so(name: str) -> bool:
    is_whole = GEOMETRY_NAME.fullmatch(plain_name(name).rpartition(".")[2])
    return bool(is_whole) or any(map(GEOMETRY_WORD.fullmatch, name_words(name)))


def _tells(array: StoredArray) -> bool:
    """False for the zeros and infinities that stand for no tilt, no delay and no curvature."""
    if array.size <= LONGEST_VECTOR:
        with passing_over("", {}):
            values = array.read()
            return bool((np.isfinite(values) & (values != 0)).any())
    return True
