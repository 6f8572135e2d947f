"""Moved to `sonobayes.io.store`. This goes once its callers have followed."""

from typing import Any

from sonobayes.core.restoration import Restoration
from sonobayes.io.failures import FilePath, as_path
from sonobayes.io.store.layout import named_texts as named_texts
from sonobayes.io.store.layout import named_values as named_values
from sonobayes.io.store.result import is_result_file as is_result_file
from sonobayes.io.store.result import load_result as load_result
from sonobayes.io.store.result import save_result as save_result
from sonobayes.io.store.result import saved_view as saved_view


def save_with_view(
    result: Restoration, path: FilePath, view: dict[str, Any] | None, *, overwrite: bool
) -> None:
    save_result(result, as_path(path), view=view, overwrite=overwrite)
