"""The TRF kernel against BlackJAX's HMC, and against its own FFTs.

Run ``python benchmarks/kernel.py``; the comparison needs the ``benchmark`` dependency group. Every sampler draws
the TRF of ``two256`` given its true labels and parameters, in float32, in a process of its own on one core. It
starts at the true TRF, which is an exact draw, so none needs burn-in. Compiling is not timed.
"""

import argparse
import importlib.util
import itertools
import multiprocessing
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
from common import hardware, table
from scipy import fft
from tools import cases

import sonobayes
from sonobayes.core.chains.diagnostics import effective_sample_size
from sonobayes.core.gibbs import reflection
from sonobayes.core.gibbs.state import Classes, Problem, State, Tuning, make_block
from sonobayes.core.gibbs.trf import sample_trf
from sonobayes.core.model import blur, ggd

HEADER = ("measure", "ours", "theirs", "ratio")
SECONDS = 32.0  # For each HMC. The reflection kernel needs less for as good an estimate.
PIXELS = 1000  # The random pixels whose effective sample size is measured.
LEAST_DRAWS = 12

# For each mass matrix, the leapfrog step and the smoothing of |x| in the gradient, both in the TRF's units.
# They aim at an acceptance of 65%, which is the optimum for HMC. The table states what it was.
HMC_STEPS = {"unit": (0.0046, 0.01), "Fourier": (0.011, 0.02)}
# The mean duration of a trajectory, in standard deviations of the dimmest class, to which most pixels belong.
# It is jittered by half, and nearly turns those pixels to the other side of their mean.
HMC_DURATION = 2.6


def rows(seconds: float = SECONDS) -> list[tuple[str, float, float, float]]:
    """The table's rows, under `HEADER`. Without BlackJAX, those that compare with it are left out."""
    step, pair, own_filter = _on_one_core(_step_seconds)
    result = [
        ("ms for a kernel step, against a `scipy.fft` pair", 1e3 * step, 1e3 * pair, step / pair),
        ("ms for a kernel step, against its own filter", 1e3 * step, 1e3 * own_filter, step / own_filter),
    ]
    if importlib.util.find_spec("blackjax") is None:
        return result
    ours, _ = _on_one_core(_sample_rates, _reflection_draws, seconds / 2)
    for mass in HMC_STEPS:
        theirs, acceptance = _on_one_core(_sample_rates, partial(_hmc_draws, mass=mass), seconds)
        rival = f"HMC with a {mass} mass matrix ({acceptance:.0%} accepted)"
        for pixel, own, other in zip(("median", "5th-percentile"), ours, theirs, strict=True):
            result.append(
                (f"effective samples a second, {pixel} pixel, against {rival}", own, other, own / other)
            )
    return result


def _on_one_core(function: Callable, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), initializer=_pin) as process:
        return process.submit(function, *arguments).result()


def _pin() -> None:
    """Where a process cannot be pinned, the clock of CPU time still charges it for all of its threads."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def _sample_rates(sampler: Callable, seconds: float) -> tuple[np.ndarray, float]:
    """Effective samples a second at the median and the 5th-percentile pixel, and the mean acceptance.

    An estimate from few draws is too high, which flatters the slower sampler.
    """
    truth = cases.make("two256")
    pixels = np.random.default_rng(0).choice(truth.trf.size, PIXELS, replace=False)
    draws, kept, acceptances = sampler(truth), [], []
    next(draws)
    start = time.process_time()
    while (elapsed := time.process_time() - start) < seconds or len(kept) < LEAST_DRAWS:
        trf, acceptance = next(draws)
        kept.append(trf.reshape(-1)[pixels])
        acceptances.append(acceptance)
    sizes = [effective_sample_size(pixel[None]) for pixel in np.transpose(kept)]
    return np.percentile(sizes, [50, 5]) / elapsed, float(np.mean(acceptances))


def _reflection_chain(truth: sonobayes.Simulation) -> tuple[Problem, State, Tuning]:
    """The kernel as a run tunes it."""
    block = make_block(truth.scan.data, truth.psf.at(0))
    problem = Problem(block)
    classes = Classes(truth.class_shape, np.log(truth.class_scale))
    labels = truth.labels.astype(np.uint8) - 1
    state = State(truth.trf.astype(np.float32), labels, classes, truth.noise_variance)
    widths = classes.std(1) * np.sqrt(block.bound / truth.noise_variance)
    return problem, state, reflection.tune(Tuning((0, 0)), problem.block, widths.min(), widths.max())


def _reflection_draws(truth: sonobayes.Simulation) -> Iterator[tuple[np.ndarray, float]]:
    (problem, state, tuning), rng = _reflection_chain(truth), np.random.default_rng(0)
    while True:
        state, acceptance = sample_trf(rng, problem, state, tuning)
        yield state.trf, acceptance


def _step_seconds() -> np.ndarray:
    """A step with its share of a sweep's overheads, an FFT pair, and the kernel's filter, timed in turns."""
    truth = cases.make("two256")
    problem, state, tuning = _reflection_chain(truth)
    rng, image = np.random.default_rng(0), state.trf
    unpaired = replace(problem, block=replace(problem.block, pairs=None))
    state, _ = sample_trf(rng, unpaired, state, tuning)

    def seconds(step: Callable, repeats: int) -> float:
        start = time.process_time()
        for _ in range(repeats):
            step()
        return time.process_time() - start

    turns = [
        (
            seconds(lambda: sample_trf(rng, unpaired, state, tuning), 1),
            seconds(lambda: fft.irfft2(fft.rfft2(image), image.shape), tuning.steps),
            seconds(lambda: problem.block.contraction(image), tuning.steps),
        )
        for _ in range(100)
    ]
    return np.median(turns, axis=0) / tuning.steps


def _hmc_draws(truth: sonobayes.Simulation, mass: str) -> Iterator[tuple[np.ndarray, float]]:
    """HMC on the TRF's orthonormal Fourier coefficients.

    There a leapfrog step costs one FFT pair, and a diagonal mass matrix can whiten the blur: the ``"Fourier"``
    one does. The ``"unit"`` one is the usual HMC on pixels. The position is the change since the start, so that
    float32 resolves the energy.
    """
    import blackjax
    import jax
    import jax.numpy as jnp

    (step_size, smoothing), size, start = HMC_STEPS[mass], truth.trf.shape, truth.trf.astype(np.float32)
    shape, scale = (
        values[truth.labels - 1].astype(np.float32) for values in (truth.class_shape, truth.class_scale)
    )
    transfer = blur.transfer_function(truth.psf.at(0), size, real=True)
    gram = (np.abs(transfer) ** 2 / truth.noise_variance).astype(np.float32)
    residual = fft.rfft2(truth.scan.data - blur.convolve(start, transfer), norm="ortho")
    # All columns but the first and the last stand for their mirror images too.
    root = np.sqrt(np.r_[1, np.full(size[1] // 2 - 1, 2), 1], dtype=np.float32)
    pull = (root * transfer.conj() * residual / truth.noise_variance).astype(np.complex64)
    edges, mirror, start_power = np.array([0, -1]), -np.arange(size[0]), np.abs(start) ** shape

    def coefficients_and_trf(position):
        spectrum = position[0] + 1j * position[1]
        columns = spectrum[:, edges]
        spectrum = spectrum.at[:, edges].set((columns + columns[mirror].conj()) / 2)
        return spectrum, start + jnp.fft.irfft2(spectrum / root, size, norm="ortho")

    def density_and_gradient(position):
        spectrum, trf = coefficients_and_trf(position)
        likelihood = jnp.sum((spectrum.conj() * (pull - gram * spectrum / 2)).real)
        prior = jnp.sum((start_power - jnp.abs(trf) ** shape) / scale)
        slope = shape / scale * trf * jnp.exp((shape / 2 - 1) * jnp.log(trf**2 + smoothing**2))
        gradient = pull - gram * spectrum - root * jnp.fft.rfft2(slope, norm="ortho")
        return likelihood + prior, jnp.stack([gradient.real, gradient.imag])

    # The leapfrog follows a smoothed gradient and the acceptance uses the true density, as in our own HMC.
    log_density = jax.custom_vjp(lambda position: density_and_gradient(position)[0])
    log_density.defvjp(density_and_gradient, lambda gradient, weight: (weight * gradient,))

    dimmest = float(ggd.std_from_scale(truth.class_shape, truth.class_scale).min())
    inverse_mass = 1 / (1 + gram * dimmest**2) if mass == "Fourier" else np.ones_like(gram)
    kernel, mean_leaps = blackjax.hmc.build_kernel(), HMC_DURATION * dimmest / step_size

    @jax.jit
    def move(key, state, leaps):
        state, info = kernel(key, state, log_density, step_size, jnp.tile(inverse_mass.ravel(), 2), leaps)
        return state, coefficients_and_trf(state.position)[1], info.acceptance_rate

    state, rng = blackjax.hmc.init(jnp.zeros((2, *gram.shape)), log_density), np.random.default_rng(0)
    for draw in itertools.count():
        state, trf, acceptance = move(jax.random.key(draw), state, int(mean_leaps * rng.uniform(0.5, 1.5)))
        yield np.asarray(trf), float(acceptance)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=SECONDS, help="CPU time for each HMC")
    print(table(HEADER, rows(parser.parse_args().seconds)), hardware(), sep="\n\n")
    if importlib.util.find_spec("blackjax") is None:
        print(
            "\nBlackJAX is not installed. For the comparison with it, install the benchmark dependency group."
        )
