"""The theory of noise synergy, drawn (Mahuas 2024, Figs. 2.2, 5.1 to 5.3 and S2 of ch. 5)."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.optimize import brentq

from retinazoo.analysis import synergy_theory as theory
from retinazoo.errors import RetinazooError
from retinazoo.plotting import DATA, GUIDE, MODEL, SERIES, heat_map, panels, signed_scale, zero_line
from retinazoo.results import Plot, Results
from retinazoo.settings import Bounds, NonNegative, Positive
from retinazoo.studies.contexts import AnalysisContext

_ANGLES = np.linspace(0, 2 * np.pi, 360, endpoint=False)
_NOISE, _SIGNAL, _SYNERGY = "Noise correlation", "Signal correlation", "Synergy (bits)"
Length = Annotated[float, Bounds("from 0.2 to 50", 0.2, 50)]


def _binary_pair(signal_correlation: float) -> theory.BinaryPair:
    def apart(angle: float) -> theory.BinaryPair:
        return theory.BinaryPair(theory.von_mises(_ANGLES, 0), theory.von_mises(_ANGLES, angle))

    return apart(brentq(lambda x: apart(x).signal_correlation - signal_correlation, 0, np.pi))


def _zero(panel: Axes, **labels: str) -> None:
    zero_line(panel)
    panel.set(**labels)
    if panel.get_legend_handles_labels()[0]:
        panel.legend()


@dataclass(frozen=True)
class SynergyTheory:
    name: str
    signal_correlation: Annotated[float, Bounds("from -0.95 to 0.95", -0.95, 0.95)]
    snrs: list[Positive]
    lattice_snr: Positive
    signal_length: Length
    noise_length: Length
    noise_correlation: NonNegative

    summary = (
        "When do noise correlations help a model population? Theory, with no data (Mahuas "
        "2024, ch. 5)."
    )

    @property
    def _gaussian(self) -> theory.GaussianPair:
        return theory.GaussianPair(self.snrs[0], self.snrs[1], self.signal_correlation)

    @property
    def _lattice(self) -> theory.Lattice:
        return theory.Lattice(self.lattice_snr, self.signal_length, self.noise_length)

    def run(self, context: AnalysisContext) -> Results:
        if context.model is not None or context.load() is not None or len(self.snrs) != 2:
            raise RetinazooError(
                "synergy_theory takes two analysis.snrs, and no checkpoint or data."
            )
        results = Results()
        pair = _binary_pair(self.signal_correlation)
        lattice = self._lattice
        critical = "The noise correlation beyond which synergy is positive"
        for name, value, meaning in (
            ("binary/critical", pair.critical_correlation(), critical),
            (
                "binary/critical_expanded",
                pair.critical_correlation(exact=False),
                "The same at second order",
            ),
            ("gaussian/critical", self._gaussian.critical_correlation(), critical),
            (
                "gaussian/critical_constant_entropy",
                self._gaussian.critical_correlation(True),
                "The same at equal noise entropy",
            ),
            ("lattice/synergy", lattice.synergy(self.noise_correlation), "Bits per cell"),
            ("lattice/critical", lattice.critical_correlation(), critical),
            (
                "lattice/critical_low_snr",
                lattice.critical_correlation(True),
                "The same for weak signals",
            ),
            (
                "lattice/critical_frequency",
                lattice.critical_frequency,
                "Cycles per cell, above which modes gain",
            ),
        ):
            results.add(name, value, meaning, "no possible noise correlation of that sign helps")
        results.plots = {
            "binary_pair": Plot(
                "A binary pair",
                "Von Mises tuning. The line on the plane is the critical correlation; white areas "
                "are impossible.",
                self._draw_binary,
            ),
            "gaussian_pair": Plot(
                "A Gaussian pair, and correlations that depend on the stimulus",
                "Right: the binary pair, whose noise correlation swings about zero with the first "
                "cell's tuning.",
                self._draw_gaussian,
            ),
            "lattice": Plot(
                "A Gaussian lattice",
                "Noise correlations move noise from fine modes to coarse ones. Unequal cells lower "
                "the critical correlation.",
                self._draw_lattice,
            ),
            "fisher": Plot(
                "Fisher information, and information-limiting correlations",
                "Left: constant correlations. Middle and right: correlations along the tuning "
                "slope, against the same variances without them.",
                self._draw_fisher,
            ),
        }
        return results

    def _draw_binary(self) -> Figure:
        figure, (axes,) = panels(1, 3, (3.6, 2.9))
        pair = _binary_pair(self.signal_correlation)
        axes[0].plot(np.degrees(_ANGLES), np.stack([pair.first, pair.second], axis=1))
        axes[0].set(xlabel="Stimulus (degrees)", ylabel="Probability of a spike")
        noise = np.linspace(*pair.limits, 100)[1:-1]
        axes[1].plot(noise, [pair.synergy(x) for x in noise], color=DATA, label="Exact")
        axes[1].plot(
            noise,
            [pair.expanded_synergy(x)["mean"] for x in noise],
            "--",
            color=MODEL,
            label="Second order",
        )
        _zero(axes[1], xlabel=_NOISE, ylabel=_SYNERGY)
        signal, noise = np.linspace(-0.95, 0.95, 39), np.linspace(-0.3, 0.9, 49)
        pairs = [_binary_pair(x) for x in signal]
        gains = np.array([[one.synergy(y) / one.information(0) for one in pairs] for y in noise])
        heat_map(axes[2], signal, noise, gains, "Synergy / information", **signed_scale(0.15))
        axes[2].plot(signal, [one.critical_correlation() for one in pairs], color=DATA)
        axes[2].set(xlabel=_SIGNAL, ylabel=_NOISE)
        return figure

    def _draw_gaussian(self) -> Figure:
        figure, (axes,) = panels(1, 3, (3.6, 2.9))
        noise = np.linspace(-0.4, 0.85, 100)
        for fixed, label in (False, "Equal variance"), (True, "Equal noise entropy"):
            axes[0].plot(noise, [self._gaussian.synergy(x, fixed) for x in noise], label=label)
        _zero(axes[0], xlabel=_NOISE, ylabel=_SYNERGY)
        signal = np.linspace(0, 1, 50)
        for snr in 0.1, 1, 10:
            axes[1].plot(
                signal,
                [theory.GaussianPair(snr, snr, x).critical_correlation() for x in signal],
                label=f"SNR {snr:g}",
            )
        _zero(axes[1], xlabel=_SIGNAL, ylabel="Critical noise correlation")
        pair = _binary_pair(self.signal_correlation)
        swings = np.linspace(-1, 1, 41) * min(np.abs(pair.limits)) * 0.99
        varying = swings[:, None] * np.cos(_ANGLES)
        axes[2].plot(swings, [pair.synergy(x) for x in varying], color=DATA, label="Exact")
        for part in "fluctuation", "covariation":
            axes[2].plot(
                swings, [pair.expanded_synergy(x)[part] for x in varying], "--", label=part.title()
            )
        _zero(axes[2], xlabel="Swing of the noise correlation", ylabel=_SYNERGY)
        return figure

    def _draw_lattice(self) -> Figure:
        figure, (axes,) = panels(1, 3, (3.6, 2.9))
        lattice = self._lattice
        noise = np.linspace(0, 0.85 * lattice.largest_correlation, 60)
        for snr in self.lattice_snr * np.array([0.25, 1, 4]):
            axes[0].plot(
                noise, [replace(lattice, snr=snr).synergy(x) for x in noise], label=f"SNR {snr:g}"
            )
        _zero(axes[0], xlabel="Noise correlation of neighbours", ylabel="Synergy per cell (bits)")
        modes = np.linspace(0, 0.5, 100)
        with_, without = (
            lattice.information_spectrum(x, modes) for x in (self.noise_correlation, 0)
        )
        axes[1].plot(modes, without, color=GUIDE, label="Information, independent noise")
        axes[1].plot(modes, with_ - without, color=MODEL, label="Synergy")
        axes[1].axvline(lattice.critical_frequency, color=DATA, linestyle=":")
        _zero(axes[1], xlabel="Frequency (cycles per cell)", ylabel="Bits per mode")
        inequalities = np.linspace(0, 1, 21)
        axes[2].plot(
            inequalities,
            [replace(lattice, inequality=x).critical_correlation(True) for x in inequalities],
        )
        _zero(axes[2], xlabel="Inequality of cells, γ", ylabel="Critical correlation at low SNR")
        return figure

    def _draw_fisher(self) -> Figure:
        figure, (axes,) = panels(1, 3, (3.6, 2.9))
        noise = np.linspace(-0.4, 0.9, 50)
        strengths = np.linspace(0, 1, 13) ** 2
        for rho, colour in zip((0.0, 0.5, 0.9), SERIES, strict=False):
            pair = _binary_pair(rho)
            means = 100 * np.stack([pair.first, pair.second], axis=1)[::5]
            slopes = (np.roll(means, -1, axis=0) - np.roll(means, 1, axis=0)) / (2 * _ANGLES[5])

            def fisher(covariance: np.ndarray, slopes: np.ndarray = slopes) -> float:
                with_, without = (
                    theory.linear_fisher_information(slopes, x)
                    for x in (covariance, covariance * np.eye(2))
                )
                return float(np.mean(with_ / without) - 1)

            limiting = [theory.limiting_covariance(slopes, means.var() / 2, x) for x in strengths]
            shannon = [
                theory.gaussian_mixture_information(means, x)
                / theory.gaussian_mixture_information(means, x * np.eye(2))
                - 1
                for x in limiting
            ]
            axes[0].plot(
                noise,
                [fisher(np.array([[1, x], [x, 1]])) for x in noise],
                color=colour,
                label=f"{_SIGNAL} {rho:g}",
            )
            axes[1].plot(strengths, [fisher(x) for x in limiting], color=colour)
            axes[2].plot(strengths, shannon, color=colour)
        axes[0].set_ylim(top=1.5)
        _zero(axes[0], xlabel=_NOISE, ylabel="Relative gain in Fisher information")
        _zero(axes[1], xlabel="Strength ε (rad²)", ylabel="Relative gain in Fisher information")
        _zero(axes[2], xlabel="Strength ε (rad²)", ylabel="Relative gain in mutual information")
        return figure
