"""What the `processes` fixture loads once, so that no process that it starts has to."""

import gc

import sonobayes.cli.watching  # noqa: F401
from sonobayes.core.running.compilation import warm_up

gc.disable()
warm_up()
gc.freeze()
gc.enable()
