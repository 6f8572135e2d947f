"""Pictures to learn from: patients' B-modes and simulated scenes, each under the speckle of a random scanner."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sonobayes.core.objects.picture import Picture

SIDE = 192  # Pixels of about half a wavelength.
PLACES = np.indices((SIDE, SIDE), np.float32)
SPECKLE_PER_SIGMA = 1.79  # What `speckle_size` gives under a Gaussian PSF.


@dataclass(frozen=True, eq=False)
class Example:
    """``objects`` are soft masks. ``free`` is plain tissue, in which a mark points at nothing."""

    picture: Picture
    objects: list[np.ndarray]
    free: np.ndarray | None
    is_patient: bool


def patient(rng, grey, mask) -> Example:
    """One of the pictures, bent and stretched, faintly overlaid with another, and sometimes turned bright."""
    index = rng.integers(len(grey))
    zoom = np.exp(rng.normal(0, 0.22) + rng.normal(0, 0.12, 2))
    turn, shear = rng.normal(0, 0.15, 2)
    matrix = np.array([[1, turn], [shear - turn, 1]]) / zoom * [[1], [rng.choice([-1, 1])]]
    at = np.tensordot(matrix, PLACES - SIDE / 2, 1) + SIDE / 2 + rng.normal(0, 12, (2, 1, 1))
    at += [wave(rng, 4, 40) for _ in range(2)]
    level = ndimage.map_coordinates(grey[index], at, order=1, mode="reflect")
    lesion = ndimage.map_coordinates(mask[index], at, order=1, mode="nearest")
    has_data = np.outer(
        *(abs(axis - SIDE / 2) < SIDE / 2 for axis in (at[0].mean(axis=1), at[1].mean(axis=0)))
    )
    level = (level / 255) ** np.exp(rng.normal(0, 0.2)) * rng.uniform(42, 68)
    level += rng.uniform(0, 0.3) * _background(rng, grey)
    level = (level - np.median(level[::4, ::4])) * (-1 if rng.random() < 0.25 else 1)
    if (lesion * has_data).sum() < 150:
        return patient(rng, grey, mask)
    return Example(scanned(rng, level, has_data), [lesion * has_data], None, True)


def scene(rng, grey) -> Example:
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
        inwards = _shape(rng, radius)
        inside = (inwards + 0.5).clip(0, 1)
        if inside.sum() < 30 or (taken & (inwards > -5)).any():
            continue
        taken |= inwards > -1
        objects.append(inside)
        level = _painted(rng, level, inwards, faintest)
    for _ in range(rng.poisson(1)):
        level[rng.integers(SIDE), rng.integers(SIDE)] = rng.uniform(20, 55)
    has_data = np.ones(level.shape, bool)
    if rng.random() < 0.3:
        has_data[:, rng.integers(SIDE // 2, SIDE) :] = has_data[rng.integers(SIDE // 2, SIDE) :] = False
    objects = [inside * has_data for inside in objects if inside[has_data].sum() > 30]
    if not objects:
        return scene(rng, grey)
    free = has_data & ~taken if kind in ("even", "drifting") else None
    return Example(scanned(rng, level, has_data), objects, free, False)


def scanned(rng, level, has_data) -> Picture:
    """Scatterers of this level in dB under a Gaussian PSF, with side lobes, clutter, noise and an uneven gain."""
    sigma = np.array([rng.uniform(0.55, 1.1), rng.uniform(1.1, 2.8)]) * (1.5 if rng.random() < 0.1 else 1)
    power = 10 ** (level.astype(np.float32) / 10)
    lobes = ndimage.uniform_filter(power, (3, int(sigma[1] * rng.uniform(5, 12)) | 1))
    clutter = ndimage.uniform_filter(lobes, (rng.integers(5, 30), rng.integers(30, 90)))
    noise_db = rng.uniform(-45, -20) + rng.uniform(0, 12) * PLACES[0, :, :1] / SIDE
    power += (
        10 ** rng.uniform(-2.5, -0.9) * lobes
        + 10 ** rng.uniform(-3.3, -1.2) * clutter
        + 10 ** (noise_db / 10)
    )
    looks = 3 if rng.random() < 0.15 else 1  # Several in a pixel stand for a larger scene.
    scatterers = np.sqrt(power.clip(0)) * rng.standard_normal((2 * looks, SIDE, SIDE), np.float32)
    down, across = (_blur(width) for width in sigma)
    slope = rng.normal(0, 6) * PLACES[0, :, :1] / SIDE
    gain = 10 ** ((slope + wave(rng, 1.2, 70)[:, :1] + wave(rng, 0.6, 60)[:1]) / 10)
    echoes = ((down @ scatterers @ across) ** 2).mean(axis=0) * gain * has_data
    speckle = SPECKLE_PER_SIGMA * sigma / looks**0.5 * np.exp(rng.normal(0, 0.12, 2))
    return Picture(echoes.astype(np.float32), has_data, tuple(speckle))


def wave(rng, size, length):
    """A smooth random field of this standard deviation, which changes over about ``length`` pixels."""
    knots = np.arange(-1, SIDE / length + 2, dtype=np.float32)
    weights = np.exp(-1.5 * ((PLACES[1, 0, :, None] / np.float32(length) - knots) ** 2).clip(None, 20))
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return np.float32(size) * weights @ rng.standard_normal((len(knots),) * 2, np.float32) @ weights.T


def _blur(sigma):
    return np.exp(-0.5 * (((PLACES[0] - PLACES[1]) / np.float32(sigma)) ** 2).clip(None, 40))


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


def _shape(rng, radius):
    """About the distance inwards from the border of a random shape."""
    turn = rng.uniform(0, np.pi) if rng.random() < 0.6 else rng.normal(0, 0.2)
    axes = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]], np.float32)
    across, along = np.tensordot(
        axes, PLACES - rng.uniform(0.04, 0.96, (2, 1, 1)).astype(np.float32) * SIDE, 1
    )
    kind = rng.choice(
        ["round", "oval", "lobed", "bent", "crescent", "vessel"], p=[0.14, 0.56, 0.07, 0.11, 0.06, 0.06]
    )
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
    else:
        inwards = np.clip(radius / 2, 4, 28) - abs(across + wave(rng, 3, 50)[0])
    return inwards + wave(rng, min(radius, 30) * rng.uniform(0, 0.12), radius * rng.uniform(0.7, 1.3))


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
    return 10 * np.log10(inside * 10 ** (own / 10) + (1 - inside) * 10 ** (level / 10))
