"""Writes pictures as a movie, one at a time."""

import subprocess
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np
import tifffile
from matplotlib.animation import FFMpegWriter
from matplotlib.figure import Figure
from PIL import GifImagePlugin, Image

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.io.failures import FilePath
from sonobayes.io.store.keeping import replacing
from sonobayes.io.writing import checked_suffix

MOVIE_SUFFIXES = (".gif", ".mp4", ".tif", ".tiff")
GREYS = 192  # Grey levels among a GIF's 256 colours. Pillow's own palette would drop a thin outline's colour.


def write_movie(pictures: Iterator[Array], path: FilePath, rate: float, *, overwrite: bool = False) -> None:
    """``pictures`` are RGB, of one size, and ``rate`` is in frames a second."""
    suffix = checked_suffix(path, MOVIE_SUFFIXES, "A movie")
    with replacing(path, overwrite) as scratch:
        {".gif": _write_gif, ".mp4": _write_mp4}.get(suffix, _write_tiff)(pictures, scratch, rate)


def _write_tiff(pictures: Iterator[Array], path: Path, _rate: float) -> None:
    with tifffile.TiffWriter(path) as file:
        for picture in pictures:
            file.write(picture, photometric="rgb", compression="zlib", metadata=None)


def _write_gif(pictures: Iterator[Array], path: Path, rate: float) -> None:
    """Write frame by frame, since Pillow's ``save_all`` would hold all frames in memory."""
    with path.open("wb") as file:
        for index, picture in enumerate(map(_with_palette, pictures)):
            if index == 0:
                file.writelines(GifImagePlugin.getheader(picture.copy(), info={"loop": 0})[0])
            # A GIF counts in hundredths of a second. Rounding the time, and not each delay, keeps the rate.
            delay = 10 * (round(100 * (index + 1) / rate) - round(100 * index / rate))
            file.writelines(GifImagePlugin.getdata(picture, duration=delay, include_color_table=True))
        file.write(b";")


def _with_palette(picture: Array) -> Image.Image:
    indices = np.round(picture[..., 0] * ((GREYS - 1) / 255)).astype(np.uint8)
    palette = np.repeat(np.round(np.linspace(0, 255, GREYS)), 3).astype(int).tolist()
    if (is_coloured := np.ptp(picture, axis=-1) > 0).any():
        colours = Image.fromarray(picture[is_coloured][None]).quantize(256 - GREYS)
        indices[is_coloured] = GREYS + np.asarray(colours)[0]
        palette += (colours.getpalette() or [])[: 3 * (256 - GREYS)]
    image = Image.fromarray(indices)
    image.putpalette(bytes(palette).ljust(3 * 256, b"\0"))
    return image


def _write_mp4(pictures: Iterator[Array], path: Path, rate: float) -> None:
    if not FFMpegWriter.isAvailable():
        raise InputError(
            "An .mp4 movie needs the program ffmpeg. Install it, or end the name in .gif or .tif."
        )
    height, width, _ = (first := next(pictures)).shape
    # Players need an even width and height. At one dot an inch, a figure's size is in pixels.
    figure = Figure((width + width % 2, height + height % 2), dpi=1, facecolor="white")
    image = figure.figimage(first, yo=height % 2, origin="upper")
    writer = FFMpegWriter(rate, "h264", extra_args=["-crf", "16"])  # type: ignore[arg-type]
    try:
        with writer.saving(figure, path, dpi=1):
            for picture in chain([first], pictures):
                image.set_data(picture)
                writer.grab_frame()
    except subprocess.CalledProcessError as error:
        raise OSError(f"ffmpeg failed: {error.stderr.strip()[-200:]}") from error
