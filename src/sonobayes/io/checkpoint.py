"""Moved to `sonobayes.io.store`. This goes once its callers have followed."""

from sonobayes.io.store.checkpoint import load_checkpoint as load_checkpoint
from sonobayes.io.store.checkpoint import save_checkpoint as save_checkpoint
