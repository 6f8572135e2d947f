"""What a user would try in ten minutes instead of SonoBayes."""

from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage, signal
from skimage import restoration

from sonobayes import Simulation
from sonobayes.core.model.blur import transfer_function
from tools import fidelity, scores
from tools.tissues import Tissue

WHITENINGS_DB = (12, 20, 28)
RAYS, RADII = 96, 90  # Of the polar grid on which `star` looks for a border.
STAR_BLUR = 0.02  # Of the picture's longer side.


def best_l2_snr_db(case: Simulation) -> float:
    """Of Tikhonov deconvolution with the case's PSF, and the weight that the truth favours."""
    rf = case.scan.data
    transfer = transfer_function(case.psf.at(0), rf.shape, real=True)
    power, matched = abs(transfer) ** 2, transfer.conj() * fft.rfft2(rf)
    weights = power.max() * np.logspace(-6, 0, 61)
    return max(scores.snr_db(case, fft.irfft2(matched / (power + weight), rf.shape)) for weight in weights)


def whitened(rf: np.ndarray, depth_db: float) -> np.ndarray:
    """A Wiener filter, made from the scan's own smoothed spectrum, that reaches ``depth_db`` under its peak."""
    rf = rf - rf.mean(axis=0)
    even = rf / np.sqrt(ndimage.gaussian_filter(rf**2, (20, 5)) + 1e-3 * rf.var())
    power = ndimage.gaussian_filter(abs(fft.fft2(even)) ** 2, np.array(rf.shape) / 128, mode="wrap")
    power /= power.max()
    return fft.ifft2(fft.fft2(rf) * np.sqrt(power) / (power + 10 ** (-depth_db / 10))).real


def sharpened(rf: np.ndarray) -> list[np.ndarray]:
    """The pictures of three such filters."""
    return [fidelity.decibels(whitened(rf, depth)) for depth in WHITENINGS_DB]


def despeckled(picture: np.ndarray) -> Iterator[np.ndarray]:
    """Smoothing, total variation and non-local means, each at several strengths."""
    picture = np.maximum(picture - np.median(picture), -35)
    power = 10 ** (picture / 10)
    for size in (1.5, 2.5, 4):
        yield ndimage.gaussian_filter(picture, (size, size / 3))
        yield 10 * np.log10(ndimage.gaussian_filter(power, (size, size / 3)))
    # The other filters want round speckle, so they see a third of the rows.
    rows = len(picture) // 3
    square = 10 * np.log10(power[: 3 * rows].reshape(rows, 3, -1).mean(axis=1))
    smooth = [restoration.denoise_tv_chambolle(square, weight=weight) for weight in (3, 5, 8)]
    smooth += [restoration.denoise_nl_means(square, 7, 8, strength) for strength in (3, 4, 5.5)]
    row, line = np.indices(picture.shape)
    for image in smooth:
        yield ndimage.map_coordinates(image, [(row - 1) / 3, line], order=1, mode="nearest")


def best_picture(rf: np.ndarray, truth: np.ndarray) -> tuple[float, float]:
    """The least level error and the most detail of any filter above, each chosen with the truth in hand."""
    samples = rf, whitened(rf, 12), whitened(rf, 20)
    images = [image for each in samples for image in despeckled(fidelity.decibels(each))]
    error = min(fidelity.level_error_db(image, truth) for image in images)
    return error, max(fidelity.detail(image, truth) for image in images)


def plain_labels(rf: np.ndarray, step_db: float = 2.5) -> np.ndarray:
    """Darker than the background (1), like it (2) or brighter (3): whiten, smooth, level and threshold."""
    power = ndimage.uniform_filter(10 ** (fidelity.decibels(whitened(rf, 18)) / 10), (6, 2))
    level = ndimage.gaussian_filter(10 * np.log10(power), (12, 3))
    gain, weights = fidelity.SmoothGain(level.shape, *np.indices(level.shape).reshape(2, -1)[:, ::11]), 1.0
    for turn in range(25):  # The fit heeds less and less of what lies far from it.
        levelled = level - gain.fitted(level, weights)
        weights = np.exp(-((levelled[gain.pixels] / max(1.2, 4 * 0.85**turn)) ** 2) / 4)
    return 1 + np.digitize(levelled, [-step_db, step_db])


def _best_contour(gain: np.ndarray, stiffness: float) -> tuple[np.ndarray, float]:
    """The radius on each ray that gains most, less the cost of its changes, and that total."""
    jumps = abs(np.arange(RADII)[:, None] - np.arange(RADII))
    cost = stiffness * np.minimum(jumps**2, 4 * jumps)
    total, choices = np.zeros(RADII), []
    for ray in np.tile(gain, (3, 1)):  # The middle one of three laps closes on itself.
        options = total - cost
        choices.append(options.argmax(axis=1))
        total = options.max(axis=1) + ray
    backwards = [total.argmax()]
    for choice in choices[:0:-1]:
        backwards.append(choice[backwards[-1]])
    path = np.array(backwards[::-1][RAYS : 2 * RAYS])
    return path, gain[np.arange(RAYS), path].sum() - cost[path, np.roll(path, 1)].sum()


def star(
    picture: np.ndarray, spacing: tuple, click: tuple | None = None, box: tuple | None = None
) -> np.ndarray:
    """The mask within the strongest closed border, dark or bright, around a click or in a loose box."""
    pixel = np.array(spacing)
    size = np.max(picture.shape * pixel)
    if box is None:
        centre, half, radii = np.array(click, float), size / pixel, np.geomspace(0.03, 0.6, RADII)
        prior = np.zeros(RADII)
    else:
        centre, half, radii = np.mean(box, axis=0), np.ptp(box, axis=0) / 2, np.geomspace(0.3, 1.4, RADII)
        prior = -((np.log(radii / 0.84) / 0.25) ** 2)  # A loose box is about a fifth larger than its object.
    angles = np.linspace(0, 2 * np.pi, RAYS, endpoint=False)
    rays = np.array([np.sin(angles), np.cos(angles)]) * half[:, None]
    smooth = ndimage.gaussian_filter(picture, STAR_BLUR * size / 2 / pixel)
    reach = STAR_BLUR * size / np.hypot(*(rays * pixel[:, None]))[:, None]
    outer, inner = (
        ndimage.map_coordinates(smooth, centre[:, None, None] + rays[..., None] * at, order=1, mode="nearest")
        for at in (radii + reach, radii - reach)
    )
    stiffness = (np.log(radii[1] / radii[0]) / 0.03) ** 2
    contours = (_best_contour(sign * (outer - inner) + prior, stiffness) for sign in (1, -1))
    path, _ = max(contours, key=lambda contour: contour[1])
    down, across = (np.indices(picture.shape) - centre[:, None, None]) / half[:, None, None]
    return np.hypot(down, across) < np.interp(np.arctan2(down, across), angles, radii[path], period=2 * np.pi)


def textbook(tissue: Tissue) -> tuple[float, float]:
    """The attenuation, and the lesion's slope in dB/MHz, by the reference phantom method with windowed spectra."""
    scan = tissue.scan
    window = int(16 * scan.sampling_frequency / scan.center_frequency)
    both = np.array([scan.data.T, tissue.reference.data.T])
    hertz, seconds, spectra = signal.spectrogram(
        both, scan.sampling_frequency, "hann", window, 3 * window // 4
    )
    rows = np.round(seconds * scan.sampling_frequency).astype(int)
    in_lesion = ndimage.uniform_filter(tissue.lesion.astype(float), (window, 5))[rows].T
    typical = spectra[1].mean(axis=(0, 2))
    band = typical > typical.max() / 16
    megahertz = hertz[band] / 1e6

    def ratios(where: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At each depth with enough windows: the dB over the reference, the cm there and back, and their number."""
        counts = where.sum(axis=0)
        ours, reference = (spectra[:, :, band] * where[:, None]).sum(axis=1)[..., counts > 5]
        return (
            10 * np.log10(ours / reference),
            0.2 * rows[counts > 5] * scan.spacing_mm[0],
            counts[counts > 5],
        )

    around, way_cm, counts = ratios(in_lesion < 0.01)
    slopes, offsets = np.polyfit(way_cm, around.T, 1, w=np.sqrt(counts))
    attenuation = tissue.reference_attenuation - np.sum(slopes * megahertz) / np.sum(megahertz**2)
    within, way_cm, counts = ratios(in_lesion > 0.95)
    excess = np.average(within - offsets[:, None] - slopes[:, None] * way_cm, axis=1, weights=counts)
    return float(attenuation), float(np.polyfit(megahertz, excess, 1)[0])
