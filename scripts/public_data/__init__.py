"""Where each file of the data folder comes from, and how it is prepared."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

Get: TypeAlias = Callable[[str], Path]  # From a host and a path to the downloaded file.
Prepared: TypeAlias = Path | dict[str, Any]  # A file to copy, or the arrays of a .npz.
# It yields several where the source has several, and only a digest tells which is meant.
Recipe: TypeAlias = Callable[[Get], Iterator[Prepared]]
