"""A series as a movie."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from sonobayes.core.errors import InputError
from sonobayes.core.marked import Track
from sonobayes.core.measure.frames import checked_frame
from sonobayes.core.restoration import Restoration
from sonobayes.io.export.movie_file import write_movie
from sonobayes.io.failures import FilePath
from sonobayes.io.store.series import each_frame, tracks_of
from sonobayes.plots.movie import movie_pictures

# Frames a second: where there are no times, and the range that players show as it is meant.
USUAL_RATE, SLOWEST, FASTEST = 10.0, 1.0, 50.0


def save_movie(
    results: Mapping[int, Restoration],
    path: FilePath,
    *,
    tracks: Track | Iterable[Track] | None = None,
    rate: float | None = None,
    overwrite: bool = False,
    **style: Any,
) -> None:
    """Write a series with its outlines as a ``.gif``, a ``.tif`` stack or, if ffmpeg is installed, an ``.mp4``.

    Parameters
    ----------
    tracks
        By default the series' own. A question mark follows the name of one in a frame where it is doubtful.
    rate
        Frames a second, from 1 to 50. By default the loop's own as far as that range allows, or else 10.
    style
        As for `plots.overview`, such as ``crop`` and ``dpi``. The ``panels`` are among the grey ones.
    """
    if not isinstance(results, Mapping):
        raise InputError("Give the results by frame, as in dict(restore_many(stack)) or load_series(path).")
    if rate is not None and not (isinstance(rate, Real) and SLOWEST <= rate <= FASTEST):
        raise InputError(
            f"A movie's rate must be from {SLOWEST:g} to {FASTEST:g} frames a second, not {rate!r}."
        )
    pictures = movie_pictures(each_frame(results), tracks_of(results, tracks), **style)
    write_movie(pictures, path, rate or _own_rate(results), overwrite=overwrite)


def _own_rate(results: Mapping[int, Restoration]) -> float:
    ends = sorted(results)[:: max(len(results) - 1, 1)]
    times = [time for frame in ends for time in checked_frame(results[frame]).scan.frame_times_s or ()]
    if len(times) < 2 or times[1] <= times[0]:
        return USUAL_RATE
    return min(max((len(results) - 1) / (times[1] - times[0]), SLOWEST), FASTEST)
