"""Simulated spectra of a shallow stream: daylight, through water, off smooth reflectances."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from retinazoo.analysis.principal_components import ZScore
from retinazoo.data.provenance import Provenance
from retinazoo.data.spectra import Curves, Spectra, Step, Wavelength, principal_targets, shared_grid
from retinazoo.settings import Count, NonNegative, Whole

_RADIATION = 1.4388e7  # hc / k, in nm K
_TEMPERATURES = (5000, 8000)  # of daylight
# Absorption by clear water, per metre: round figures that give the curve its shape.
_WATER = {350: 0.01, 450: 0.01, 500: 0.02, 550: 0.06, 600: 0.22, 650: 0.34, 700: 0.62, 750: 2.5}
_ORGANIC_SLOPE = 0.015  # per nm
_SMOOTHNESS = 70.0  # nm over which a reflectance stays correlated
_KNOTS = np.arange(100.0, 1051, 25)


@dataclass(frozen=True)
class Underwater:
    name: str
    count: Count
    depth: NonNegative
    organic_absorption: NonNegative
    components: Count
    zscore: ZScore
    range: list[Wavelength]
    step: Step
    seed: Whole

    def load(self) -> Spectra:
        rng = np.random.default_rng(self.seed)
        grid = shared_grid(self.range, self.step, {})
        wavelength = grid[:, None]
        photons = wavelength**-4 / np.expm1(
            _RADIATION / wavelength / rng.uniform(*_TEMPERATURES, self.count)
        )
        daylight = photons / photons.max(axis=0) * expit((wavelength - 350) / 25)  # the atmosphere
        absorption = np.interp(wavelength, list(_WATER), list(_WATER.values()))
        absorption += self.organic_absorption * np.exp(-_ORGANIC_SLOPE * (wavelength - 440))
        water = np.exp(-absorption * rng.uniform(0, self.depth, self.count))
        bumps = np.exp(-(((wavelength - _KNOTS) / _SMOOTHNESS) ** 2))
        bumps /= np.linalg.norm(bumps, axis=1, keepdims=True)
        hue = bumps @ rng.standard_normal((len(_KNOTS), self.count))
        reflectance = expit(rng.normal(-1, 0.8, self.count) + 0.7 * hue)
        spectra = Curves(
            [str(n + 1) for n in range(self.count)], grid, daylight * water * reflectance
        )
        targets, habitat = principal_targets(spectra, self.components, self.zscore)
        return Spectra(targets, Provenance("underwater spectra", simulated=True), habitat=habitat)
