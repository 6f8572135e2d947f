"""A first estimate of the echo's level, which tells the echogenicity where its layers and borders run.

The power is averaged under many Gaussian windows: round ones of every size, and thin ones in every direction. At
each place the windows are weighted by how well they predict the power there, with a penalty for degrees of freedom.
"""

import numpy as np
from scipy import fft, special

from sonobayes.core.arrays import Array
from sonobayes.core.echo.power import Echo
from sonobayes.core.loops.fourier import fast_size
from sonobayes.core.loops.windows import add_window, window_misfit
from sonobayes.core.model.filters import spectral
from sonobayes.core.model.smoothing import smoothed
from sonobayes.core.spare_cores import side_by_side

# The windows' standard deviations, in speckles. A thin window has one across its length and one along it.
ROUND = np.geomspace(0.3, 6, 7).tolist()
THIN = ((0.25, 1.5), (0.25, 3.5), (0.6, 4.0))
DIRECTIONS = 12
JUDGED_OVER = 2.0  # A window's misfit is averaged over this many speckles around each place.
# The width, in speckles, of one speckle's power. Even the narrowest window averages that much.
OWN_WIDTH = 0.4
# The penalty for a degree of freedom, in nats: in uneven tissue, and in plain speckle. In speckle, Akaike's penalty
# of 1 would let the best of so many windows draw streaks.
PRICES = (1.2, 3.4)
# Tissue is uneven where the log ratio of its near and far levels varies by more than speckle makes it.
NEAR_SPECKLES, FAR_SPECKLES = 1.2, 4.0
SPECKLE_VARIANCE = 0.09
MARGIN = 12  # Pixels by which the edges are mirrored.


def windows() -> list[tuple[float, float, float]]:
    """Each window's widths across and along, and its angle."""
    angles = np.pi * np.arange(DIRECTIONS) / DIRECTIONS
    return [(width, width, 0.0) for width in ROUND] + [
        (*widths, angle) for widths in THIN for angle in angles
    ]


def windowed_level(echo: Echo) -> tuple[Array, Array]:
    """The log of the mean power, and its variance among the windows."""
    size = fast_size(np.add(echo.power.shape, 2 * MARGIN), is_real=True)
    padding = [(MARGIN, total - count - MARGIN) for total, count in zip(size, echo.power.shape, strict=True)]
    power = np.pad(echo.power, padding, "symmetric")
    along = (fft.fftfreq(size[0])[:, None] * echo.speckle.size[0]).astype(np.float32)
    across = (fft.rfftfreq(size[1]) * echo.speckle.size[1]).astype(np.float32)

    def response(thin: float, long: float, angle: float) -> Array:
        cos, sin = float(np.cos(angle)), float(np.sin(angle))
        distance = (thin * (along * cos + across * sin)) ** 2 + (long * (across * cos - along * sin)) ** 2
        return np.asarray(np.exp(np.maximum(np.float32(-2 * np.pi**2) * distance, -40)))

    mirrored = np.abs(fft.fftfreq(size[1], 1 / size[1])).round().astype(int)
    spectrum, judge = (
        fft.rfft2(power),
        spectral(response(JUDGED_OVER, JUDGED_OVER, 0)[:, mirrored], real=True),
    )
    # A narrow window rings, and single precision rounds, so beside a bright echo a mean may come out negative.
    least = np.float32(1e-3) * np.abs(fft.irfft2(spectrum * response(1, 1, 0), size)) + np.float32(
        1e-8 * power.mean()
    )
    price = np.pad(_price(echo), padding, "symmetric").reshape(-1)

    evidence = 4 * np.pi * JUDGED_OVER**2  # The nats that a unit of mean misfit is worth.

    def level_and_misfit(thin: float, long: float, angle: float) -> tuple[Array, Array]:
        level, misfit = (
            fft.irfft(fft.ifft(spectrum * response(thin, long, angle), axis=0, overwrite_x=True), size[1]),
            np.empty_like(power),
        )
        window_misfit(power.reshape(-1), least.reshape(-1), level.reshape(-1), misfit.reshape(-1))
        return level, misfit

    def weighted_sums(some: list[tuple[float, float, float]]) -> Array:
        sums = np.zeros((4, power.size), np.float32)
        sums[0] = np.inf
        for window in some:
            level, misfit = level_and_misfit(*window)
            judged = judge(misfit).reshape(-1)
            add_window(level.reshape(-1), judged, evidence, price, _freedom(*window[:2]), *sums)
        return sums

    first, second = side_by_side(weighted_sums, (windows()[::2], windows()[1::2]))
    # Each half's sums are relative to its own best window.
    first_share = special.expit(np.float32(evidence) * (second[0] - first[0]))
    weight, *totals = (first_share * first[1:] + (1 - first_share) * second[1:]).reshape(3, *size)
    mean, square = (total / weight for total in totals)
    inside = tuple(slice(MARGIN, MARGIN + count) for count in echo.power.shape)
    return np.array(mean[inside], np.float32), np.maximum(square - mean**2, 0)[inside].astype(np.float32)


def _price(echo: Echo) -> Array:
    """What a degree of freedom costs at each place: more where the level varies no more than speckle makes it."""
    near, far = (smoothed(echo.power, echo.speckle.widths(width)) for width in (NEAR_SPECKLES, FAR_SPECKLES))
    unevenness = smoothed(np.log(near / far) ** 2, echo.speckle.widths(FAR_SPECKLES))
    plainness = np.minimum(np.float32(SPECKLE_VARIANCE) / (unevenness + np.float32(1e-6)), 1) ** 2
    return np.asarray(PRICES[0] + (PRICES[1] - PRICES[0]) * plainness)


def _freedom(thin: float, long: float) -> float:
    """A window's degrees of freedom for each speckle."""
    return float(1 / (2 * np.pi * np.hypot(thin, OWN_WIDTH) * np.hypot(long, OWN_WIDTH)))
