"""Pictures to learn from: patients' B-modes and simulated scenes, each under the speckle of a random scanner."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, special

from sonobayes.core.objects.picture import Picture

SIDE = 192  # Pixels of about half a wavelength.
PLACES = np.indices((SIDE, SIDE), np.float32)
FREQUENCIES = (2 * np.pi * fft.fftfreq(SIDE)).astype(np.float32)
SPECKLE_TIMES_BANDWIDTH = (
    1.266  # A speckle's size in pixels times the spectrum's RMS width in radians a pixel.
)
# How often each shape is drawn.
SCENE_SHAPES = {"round": 0.16, "oval": 0.56, "lobed": 0.07, "bent": 0.08, "crescent": 0.05, "vessel": 0.08}
FLUID_SHAPES = {"oval": 0.17, "lobed": 0.08, "cornered": 0.17, "bent": 0.06, "branched": 0.3, "vessel": 0.22}
ORGAN_SHAPES = {"oval": 0.65, "lobed": 0.08, "cornered": 0.27}
# Of the patients. They are few, and unless they are varied the network learns them by heart.
TRANSPLANTED_SHARE, DISGUISED_SHARE = 0.4, 0.25


@dataclass(frozen=True)
class Scanners:
    """The range of a speckle's length in pixels, the share with two in a pixel, and the defocus's spread in radians."""

    pulses: tuple[float, float]
    averaged_share: float
    defocus: float


# A whole object needs many speckles in view. A wall needs speckles that the pixels do not blur.
FOR_OBJECTS, FOR_WALLS = Scanners((0.8, 2.0), 0.15, 1.6), Scanners((1.2, 2.4), 0.0, 1.0)


@dataclass(frozen=True, eq=False)
class Example:
    """``objects`` are soft masks. ``free`` is plain tissue, in which a mark points at nothing.

    Where a person drew the border, or an organ merges into its tissue, it is not ``exact``. ``nodules`` are things
    of their own within the object: nobody would click on one to mean the whole.
    """

    picture: Picture
    objects: list[np.ndarray]
    free: np.ndarray | None
    is_exact: bool
    nodules: np.ndarray | None = None


def patient(rng, scanner, grey, mask, inverted_share) -> Example:
    """One of the pictures, bent and stretched, faintly overlaid with another, and sometimes inverted or disguised."""
    index, at = rng.integers(len(grey)), _warp(rng)
    lesion = ndimage.map_coordinates(mask[index], at, order=1, mode="nearest")
    has_data = np.outer(
        *(abs(axis - SIDE / 2) < SIDE / 2 for axis in (at[0].mean(axis=1), at[1].mean(axis=0)))
    ) & _field_of_view(rng, 0.1)
    if (lesion * has_data).sum() < 150:
        return patient(rng, scanner, grey, mask, inverted_share)
    level = _tissue(rng, grey[index], at) + rng.uniform(0, 0.3) * _background(rng, grey)
    level += wave(rng, rng.uniform(0, 2), rng.uniform(5, 30))
    if rng.random() < TRANSPLANTED_SHARE:
        level = _transplanted(rng, level, lesion, grey)
    if rng.random() < DISGUISED_SHARE:
        level = _disguised(rng, level, lesion, grey)
    level *= -1 if rng.random() < inverted_share else 1
    return Example(scanned(rng, scanner, level, has_data), [lesion * has_data], None, False)


def _transplanted(rng, level, lesion, grey):
    """The object and its surroundings, in another patient's tissue."""
    near = (ndimage.gaussian_filter(lesion, rng.uniform(5, 14)) * rng.uniform(3, 12)).clip(0, 1)
    host = _tissue(rng, grey[rng.integers(len(grey))], _warp(rng))
    seam = near * (1 - near) + 1e-6
    return level + (1 - near) * (host - level - np.average(host - level, weights=seam))


def _disguised(rng, level, lesion, grey):
    """The object as another organ might show it: with less contrast, other contents, or a halo."""
    soft = ndimage.gaussian_filter(lesion, rng.uniform(1.5, 3.5))
    border = 4 * soft * (1 - soft)
    contrast = np.average(level, weights=lesion) - np.average(level, weights=border * (1 - lesion) + 1e-6)
    level = level - soft * (contrast * rng.uniform(0, 1.5) + rng.normal(0, 2))
    if rng.random() < 0.5:
        level += soft * rng.uniform(0.3, 0.9) * _background(rng, grey)
    if rng.random() < 0.4:
        level += soft * rng.normal(-4, 8) * (wave(rng, 3, rng.uniform(10, 30)) - 1.5).clip(0, 1)
    if rng.random() < 0.4:
        level += border * rng.normal(-2, 6) * (0.7 + wave(rng, 0.7, 30)).clip(0, 1.5)
    return level


def fluid(rng, scanner, grey) -> Example:
    """A dark body of an exact shape within a patient's tissue."""
    has_data = _field_of_view(rng, 0.25)
    inwards = _shape(rng, np.exp(rng.uniform(np.log(14), np.log(75))), FLUID_SHAPES, rng.choice([0.15, 0.35]))
    inside = (inwards + 0.5).clip(0, 1)
    if (inside * has_data).sum() < 200:
        return fluid(rng, scanner, grey)
    level = _tissue(rng, grey[rng.integers(len(grey))], _warp(rng))
    # The patient's own dark parts are lifted, or there would be no border where the shape meets them.
    level = np.maximum(level, rng.uniform(0, 0.3) * level - rng.uniform(1, 8))
    level = level + rng.uniform(3, 12) * (rng.random() < 0.3) * (inwards + rng.uniform(1, 5)).clip(0, 1)
    own = rng.uniform(-26, -8) + rng.choice([0, rng.uniform(0, 0.6)]) * _background(rng, grey)
    if rng.random() < 0.35:  # What lies above reverberates into parts of it.
        above = np.roll(_mixed(inside, own, level), rng.integers(6, 40), axis=0)
        haze = np.minimum(above - rng.uniform(8, 18) + wave(rng, 4, 40), level - 4)
        own = 10 * np.log10(10 ** (own / 10) + 10 ** (haze / 10))
    return Example(
        scanned(rng, scanner, _mixed(inside, own, level), has_data), [inside * has_data], None, True
    )


def organ(rng, scanner, grey) -> Example:
    """A shape that hardly stands out from a patient's tissue: by its contents, or by a broken rim or halo.

    Other things in it and about it may stand out far more, and the marks do not mean them.
    """
    has_data, radius = _field_of_view(rng, 0.15), np.exp(rng.uniform(np.log(20), np.log(72)))
    inwards = _shape(rng, radius, ORGAN_SHAPES, 0.33)
    inside = (inwards + 0.5).clip(0, 1)
    if (inside * has_data).sum() < 200:
        return organ(rng, scanner, grey)
    host, other = (_tissue(rng, grey[rng.integers(len(grey))], _warp(rng)) for _ in range(2))
    host *= rng.uniform(0.4, 1)
    own = rng.uniform(0.1, 1) * (other - np.average(other, weights=inside))
    own += np.average(host, weights=abs(inwards) < 8) + rng.normal(0, 5)
    nodules = np.zeros_like(has_data)
    for _ in range(rng.poisson(1)):
        nodule = _shape(rng, radius * rng.uniform(0.1, 0.5), SCENE_SHAPES, 0.3) > 0
        own += rng.normal(-6, 8) * nodule
        nodules |= nodule
    # Along a part of the border, it may merge into its host.
    seen = (rng.uniform(0.5, 2) + wave(rng, 0.8, radius)).clip(0, 1)
    blur = rng.uniform(0.3, 1.5) + (1 - seen) * radius / 5
    level = host + special.expit(inwards / blur) * (own - host)
    if rng.random() < 0.65:
        width = rng.uniform(1, 2 + radius / 20)
        rim = np.exp(-(((inwards - rng.uniform(-1, 1.3) * width) / width) ** 2).clip(None, 30))
        level += rim * seen * rng.choice([-0.7, 1]) * rng.uniform(4, 18)
    if rng.random() < 0.3:  # A shadow or an enhancement.
        passed = ndimage.uniform_filter1d(np.cumsum(inside, axis=0), 7)
        level += rng.normal(0, 6) * passed / passed.max()
    return Example(scanned(rng, scanner, level, has_data), [inside * has_data], None, False, nodules)


def scene(rng, scanner, grey) -> Example:
    """Cysts, vessels, and faint and bright lesions, whose borders are known exactly."""
    kind = rng.choice(["even", "drifting", "layered", "tissue"], p=[0.47, 0.28, 0.1, 0.15])
    level = wave(rng, rng.uniform(0, 0.7) if kind == "even" else rng.uniform(0.7, 3), rng.uniform(18, 50))
    if kind == "layered":
        level += _layers(rng)
    elif kind == "tissue":
        level += rng.uniform(0.3, 1) * _background(rng, grey)
    faintest = {"even": 3.3, "drifting": 5}.get(kind, 8)
    taken, objects = np.zeros(level.shape, bool), []
    for radius in sorted(np.exp(rng.uniform(np.log(6), np.log(rng.choice([24, 32, 80])), 9)), reverse=True):
        inwards = _shape(rng, radius, SCENE_SHAPES, 0.04)
        inside = (inwards + 0.5).clip(0, 1)
        if inside.sum() < 30 or (taken & (inwards > -5)).any():
            continue
        taken |= inwards > -1
        objects.append(inside)
        level = _painted(rng, level, inwards, faintest)
    for _ in range(rng.poisson(1)):
        level[rng.integers(SIDE), rng.integers(SIDE)] = rng.uniform(20, 55)
    has_data = _field_of_view(rng, 0.3)
    objects = [inside * has_data for inside in objects if inside[has_data].sum() > 30]
    if not objects:
        return scene(rng, scanner, grey)
    free = has_data & ~taken if kind in ("even", "drifting") else None
    return Example(scanned(rng, scanner, level, has_data), objects, free, True)


def scanned(rng, scanner, level, has_data) -> Picture:
    """Scatterers of this level in dB under a random scanner, with side lobes, clutter, noise and a misjudged gain."""
    # A scene of more speckles than pixels has two in each pixel, one over the other.
    averaged = 2 if rng.random() < scanner.averaged_share else 1
    pulse = np.exp(rng.uniform(*np.log(scanner.pulses if averaged == 1 else (0.8, 0.9))))
    transfer, speckle = _whitened_transfer(
        rng, pulse, min(pulse * rng.uniform(1.4, 4) / averaged, 5.2), scanner.defocus
    )
    power = 10 ** (level.astype(np.float32) / 10)
    lobes = ndimage.uniform_filter(power, (3, int(speckle[1] * rng.uniform(3, 8)) | 1))
    clutter = ndimage.uniform_filter(lobes, (rng.integers(5, 30), rng.integers(30, 90)))
    noise_db = rng.uniform(-45, -16) + rng.uniform(0, 12) * PLACES[0, :, :1] / SIDE
    power += (
        10 ** rng.uniform(-3, -1) * lobes + 10 ** rng.uniform(-3.3, -1.1) * clutter + 10 ** (noise_db / 10)
    )
    white = rng.standard_normal((averaged, SIDE, 2 * SIDE), np.float32).view(np.complex64)
    echoes = fft.ifft2(fft.fft2(np.sqrt(power.clip(0)) * white) * transfer)
    # The fitted gain leaves some of the instrument's, and takes some of the tissue's own change with depth.
    left = rng.normal(0, 2.5) * PLACES[0, :, :1] / SIDE + wave(rng, 0.7, 70)[:, :1] + wave(rng, 0.4, 60)[:1]
    taken = ndimage.gaussian_filter1d(level.mean(axis=1), rng.uniform(15, 60))[:, None]
    gain = 10 ** ((left - rng.uniform(0, 0.7) * taken) / 10)
    power = (abs(echoes) ** 2).mean(axis=0) * gain * has_data
    measured = speckle / (averaged, 1) * np.exp(rng.normal(0, 0.1, 2))
    return Picture(power.astype(np.float32), has_data, tuple(measured))


def _whitened_transfer(rng, pulse, beam, defocus):
    """A flat band with soft edges, and its speckle's size. Whitening leaves the phases of a chirp and a defocus."""
    down, across = abs(FREQUENCIES[:, None]) * pulse / 2.4, abs(FREQUENCIES) * beam / 2.4
    squareness = rng.uniform(2, 4)
    amplitude = special.expit(rng.uniform(2.5, 5) * (1 - down**squareness - across**squareness).clip(-6))
    phases = np.exp(1j * rng.normal(0, 0.7) * down**2) * np.exp(1j * rng.normal(0, defocus) * across**2)
    widths = [np.average(FREQUENCIES**2, weights=(amplitude**2).sum(axis)) ** 0.5 for axis in (1, 0)]
    return (amplitude * phases).astype(np.complex64), SPECKLE_TIMES_BANDWIDTH / np.array(widths)


def wave(rng, size, length):
    """A smooth random field of this standard deviation, which changes over about ``length`` pixels."""
    knots = np.arange(-1, SIDE / length + 2, dtype=np.float32)
    weights = np.exp(-1.5 * ((PLACES[1, 0, :, None] / np.float32(length) - knots) ** 2).clip(None, 20))
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return np.float32(size) * weights @ rng.standard_normal((len(knots),) * 2, np.float32) @ weights.T


def _warp(rng):
    zoom = np.exp(rng.normal(0, 0.22) + rng.normal(0, 0.16, 2))
    turn, shear = rng.normal(0, 0.2 if rng.random() < 0.65 else 0.8), rng.normal(0, 0.15)
    cosine, sine = np.cos(turn), np.sin(turn)
    matrix = np.array([[cosine, sine], [shear - sine, cosine]]) / zoom * [[1], [rng.choice([-1, 1])]]
    at = np.tensordot(matrix, PLACES - SIDE / 2, 1) + SIDE / 2 + rng.normal(0, 12, (2, 1, 1))
    return at + [wave(rng, 5, 40) + wave(rng, rng.uniform(0, 2.2), 13) for _ in range(2)]


def _tissue(rng, picture, at):
    """A B-mode at these places, in dB about its median."""
    level = ndimage.map_coordinates(picture, at, order=1, mode="reflect")
    level = (level / 255) ** np.float32(np.exp(rng.normal(0, 0.2))) * rng.uniform(42, 68)
    return level - np.median(level[::4, ::4])


def _field_of_view(rng, share):
    """The whole picture, or with this probability a part of it, whose edge may cut an object."""
    has_data = np.ones((SIDE, SIDE), bool)
    if rng.random() < share:
        has_data[:, rng.integers(SIDE // 2, SIDE) :] = has_data[rng.integers(SIDE // 2, SIDE) :] = False
    return has_data[:: rng.choice([-1, 1]), :: rng.choice([-1, 1])].copy()


def _mixed(inside, own, level):
    """Two levels in dB, whose powers share a pixel on the border."""
    return 10 * np.log10(inside * 10 ** (own / 10) + (1 - inside) * 10 ** (level / 10))


def _background(rng, grey):
    """A patient's tissue in dB, with its lesion moved to the picture's edge."""
    picture = grey[rng.integers(len(grey))]
    half = picture[:, :48] if rng.random() < 0.5 else picture[:, :-49:-1]
    wide = np.roll(np.hstack([half, half[:, ::-1]]).repeat(2, axis=1), rng.integers(SIDE), axis=1)
    return (wide - wide.mean()) * (55 / 255)


def _layers(rng):
    level = np.zeros((SIDE, SIDE), np.float32)
    for depth in np.sort(rng.uniform(0, SIDE, rng.integers(2, 6))):
        below = PLACES[0] - depth - rng.normal(0, 0.15) * (PLACES[1] - SIDE / 2) - wave(rng, 3, 40)[0]
        level[below > 0] = rng.uniform(-7, 7)
        if rng.random() < 0.6:
            level[abs(below) < rng.uniform(0.5, 1.5)] = rng.uniform(6, 16)
    return level


def _shape(rng, radius, kinds, margin):
    """About the distance inwards from the border of a random shape, whose middle keeps a margin to the edge."""
    turn = rng.uniform(0, np.pi) if rng.random() < 0.5 else rng.normal(0, 0.2)
    axes = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]], np.float32)
    across, along = np.tensordot(
        axes, PLACES - rng.uniform(margin, 1 - margin, (2, 1, 1)).astype(np.float32) * SIDE, 1
    )
    kind = rng.choice(list(kinds), p=list(kinds.values()))
    reach = np.sqrt(across**2 + along**2)
    if kind == "round":
        return radius - reach
    if kind == "oval":
        stretch = np.exp(abs(rng.normal(0, 0.22)))
        inwards = radius - np.sqrt((across * stretch) ** 2 + (along / stretch) ** 2)
    elif kind == "lobed":
        lobes = rng.normal(0, 0.45 * radius, (3, 2)).clip(-0.7 * radius, 0.7 * radius).tolist()
        inwards = np.max(
            [0.6 * radius - np.hypot(across - a, along - b) for a, b in [(0, 0), *lobes]], axis=0
        )
    elif kind == "bent":
        beyond = (abs(np.arctan2(across, along * rng.choice([-1, 1]))) - rng.uniform(0.7, 2.5)).clip(0)
        inwards = max(radius * rng.uniform(0.18, 0.45), 3) - np.hypot(reach - radius, beyond * radius)
    elif kind == "crescent":
        bite = np.hypot(across - radius * rng.choice([-1, 1]) * rng.uniform(0.45, 0.8), along)
        inwards = np.minimum(radius - reach, bite - radius * rng.uniform(0.55, 0.85))
    elif kind == "cornered":
        count, bluntness = rng.integers(3, 7), radius * rng.uniform(0.08, 0.3)
        angles = (np.arange(count) + rng.uniform(-0.2, 0.2, count)) * 2 * np.pi / count
        sides = [across * np.sin(a) + along * np.cos(a) - radius * rng.uniform(0.65, 1.1) for a in angles]
        inwards = -bluntness * np.log(
            np.exp((np.array(sides, np.float32) / bluntness).clip(-50, 50)).sum(axis=0)
        )
    elif kind == "branched":
        return _branches(rng, across, along, max(radius, 25))
    else:
        return np.clip(radius / 2, 4, 30) * (1 + wave(rng, 0.06, 60)) - abs(across + wave(rng, 4, 50)[0])
    return inwards + wave(rng, min(radius, 30) * rng.uniform(0, 0.12), radius * rng.uniform(0.7, 1.3))


def _branches(rng, across, along, length):
    """A tree of tubes, each of which starts at a fork or an end of the earlier ones."""
    places, ends, tubes = across + wave(rng, 2, 30) + 1j * along, [0j], []
    for _ in range(rng.integers(2, 6)):
        start = ends[rng.integers(len(ends)) if rng.random() < 0.4 else 0]
        way, reach = complex(np.exp(2j * np.pi * rng.random())), length * rng.uniform(0.5, 1.1)
        turned = (places - start) / way
        tubes.append(rng.uniform(3.5, 10) - abs(turned - turned.real.clip(0, reach)))
        ends.append(start + way * reach)
    return np.max(tubes, axis=0)


def _painted(rng, level, inwards, faintest):
    """The level with an object in it, which may have a wall, and may brighten or shade what lies under it."""
    inside = (inwards + 0.5).clip(0, 1)
    if rng.random() < 0.6:
        contrast = rng.choice([-1, 1]) * rng.uniform(faintest, faintest + 5)
    else:
        contrast = rng.uniform(-40, -10) if rng.random() < 0.75 else rng.uniform(10, 22)
    own = contrast + (level if rng.random() < 0.5 else np.float32(np.average(level, weights=inside)))
    if rng.random() < 0.3:
        own = own + wave(rng, abs(contrast) * rng.uniform(0, 0.2), rng.uniform(4, 20))
    if rng.random() < (0.45 if contrast < -10 else 0.08):
        wall = (inwards + rng.uniform(1, 5)).clip(0, 1)
        level = level + wall * -np.sign(contrast) * rng.uniform(4, 14)
    if rng.random() < 0.15:
        passed = np.cumsum(inside, axis=0)
        level = level + rng.uniform(-8, 6) * passed / passed.max()
    return _mixed(inside, own, level)
