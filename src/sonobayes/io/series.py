"""Moved to `sonobayes.io.store`. This goes once its callers have followed."""

from sonobayes.io.store.series import Series as Series
from sonobayes.io.store.series import changed as changed
from sonobayes.io.store.series import each_frame as each_frame
from sonobayes.io.store.series import other_size as other_size
from sonobayes.io.store.series import tracks_of as tracks_of
