"""Adaptive multichannel sampling of four-body phase space.

The density is the sum of the channels' densities, each times its share (Kleiss and Pittau's
method) and times a step function of each of its five random numbers (as in VEGAS).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hepcluster._support.arrays import Floats, Ints
from hepcluster.simulation.channels import DIMENSIONS, Channel, Point

_STEPS = 24
_EDGES = np.linspace(0.0, 1.0, _STEPS + 1)
# No channel and no step dies out: other couplings or rare corners may still need it.
_LEAST_SHARE = 0.01
_LEAST_HEIGHT = 0.05
# A step's change is averaged with those of its two neighbours, in which it counts this often.
_OWN_WEIGHT = 4


class Densities(NamedTuple):
    """For each channel and event: its part of the density, and the steps that the event is on."""

    parts: Floats
    steps: Ints

    @property
    def total(self) -> Floats:
        return np.asarray(self.parts.sum(axis=0))


class PhaseSpace(NamedTuple):
    """`shares` add up to 1; `heights` (channels, 5, steps) have a mean of 1 over the steps."""

    channels: tuple[Channel, ...]
    shares: Floats
    heights: Floats

    @classmethod
    def of(cls, channels: Sequence[Channel]) -> "PhaseSpace":
        count = len(channels)
        return cls(tuple(channels), np.full(count, 1 / count), np.ones((count, DIMENSIONS, _STEPS)))

    def sample(self, s: Floats, rng: np.random.Generator) -> Floats:
        """Momenta (4, 4, events) at rest with the squared energies `s`, ordered by channel."""
        stops = np.cumsum(rng.multinomial(len(s), self.shares))
        momenta = []
        for channel, heights, part in zip(
            self.channels, self.heights, np.split(s, stops[:-1]), strict=True
        ):
            areas = np.pad(np.cumsum(heights, axis=1) / _STEPS, ((0, 0), (1, 0)))
            unit = np.array([np.interp(rng.random(len(part)), area, _EDGES) for area in areas])
            momenta.append(channel.sample(part, unit, rng.uniform(-np.pi, np.pi, (3, len(part)))))
        return np.concatenate(momenta, axis=-1)

    def densities(self, momenta: Floats, s: Floats) -> Densities:
        point = Point(momenta, s)
        parts = np.empty((len(self.channels), len(s)))
        steps = np.empty((len(self.channels), DIMENSIONS, len(s)), np.int64)
        for index, channel in enumerate(self.channels):
            units, density = channel.invert(point)
            parts[index] = self.shares[index] * density
            for unit, step, heights in zip(units, steps[index], self.heights[index], strict=True):
                step[:] = np.clip(unit * _STEPS, 0, _STEPS - 1)
                parts[index] *= heights.take(step)
        return Densities(parts, steps)

    def adapted(self, densities: Densities, weights: Floats) -> "PhaseSpace":
        """One damped step towards the least variance of these weights.

        There, each share and height is proportional to the sum of the squared weights that it is
        responsible for.
        """
        blame = densities.parts * ((weights / weights.max()) ** 2 / densities.total)
        shares = np.sqrt(self.shares * blame.sum(axis=1))
        shares = np.maximum(shares / shares.sum(), _LEAST_SHARE)
        sums = np.empty_like(self.heights)
        for channel, number in np.ndindex(sums.shape[:2]):
            steps = densities.steps[channel, number]
            sums[channel, number] = np.bincount(steps, blame[channel], _STEPS)
        change = np.pad(np.sqrt(sums / self.heights), ((0, 0), (0, 0), (1, 1)), mode="edge")
        smoothed = change[..., :-2] + _OWN_WEIGHT * change[..., 1:-1] + change[..., 2:]
        heights = self.heights * smoothed
        heights = np.maximum(heights / heights.mean(axis=-1, keepdims=True), _LEAST_HEIGHT)
        heights /= heights.mean(axis=-1, keepdims=True)
        return PhaseSpace(self.channels, shares / shares.sum(), heights)
