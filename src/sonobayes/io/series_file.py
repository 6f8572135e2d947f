"""Moved to `sonobayes.io.store`. This goes once its callers have followed."""

from sonobayes.io.store.series import is_series_file as is_series_file
from sonobayes.io.store.series import load_series as load_series
from sonobayes.io.store.series import stored_results as stored_results
from sonobayes.io.store.series_writing import named_tracks as named_tracks
from sonobayes.io.store.series_writing import save_series as save_series
