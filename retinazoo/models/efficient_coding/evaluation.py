"""The metrics, tables and list of figures of an efficient-coding model."""

from functools import partial
from typing import Any

import numpy as np
import torch

from retinazoo.analysis.mosaics import FEWEST_CELLS, alignment_z, regularity_index
from retinazoo.analysis.scores import defined_mean
from retinazoo.data.scenes import Clip
from retinazoo.models.base import to_numpy
from retinazoo.models.efficient_coding import figures, motion_figures
from retinazoo.models.efficient_coding.information import information
from retinazoo.models.efficient_coding.kernels import DifferenceOfGaussians
from retinazoo.models.efficient_coding.measures import receptive_fields as fields
from retinazoo.models.efficient_coding.measures.description import (
    SELECTIVE_INDEX,
    SELECTIVE_SHIFT,
    TYPE_NAMES,
    Description,
)
from retinazoo.models.efficient_coding.model import EfficientCodingModel
from retinazoo.models.efficient_coding.patches import PatchSampler, SceneSplit
from retinazoo.results import Plot, Results, Table
from retinazoo.seeds import derive_seed

_SCORED_PATCHES = 16_384
_INFORMATION_PATCHES = 512
_RATE_PATCHES = 200_000


def evaluate(model: EfficientCodingModel, split: SceneSplit, seed: int) -> Results:
    results, described = Results(), model.describe()
    parts = {"test": split.test, "validation": split.validation}
    for part, clips in (parts if split.validation else parts | {"train": split.train}).items():
        scenes = "training scenes" if part == "train" else "held-out scenes"
        bits, r2 = scores(model, clips, seed) if clips else (np.nan, np.nan)
        reason = "those scenes are blank" if clips else "there are too few scenes to spare any"
        results.add(
            f"{part}/information_bits",
            bits,
            f"Per patch of {scenes}, with the hard rectifier; a local Gaussian approximation",
            reason,
        )
        results.add(
            f"{part}/reconstruction_r2",
            r2,
            f"Variance of the {scenes} that the linear decoder recovers from noisy rates",
            reason,
        )
    rates, active = _mean_rates(model, split.train, seed)
    error = np.abs(rates / model.settings.mean_rate - 1).max()
    results.add("rate/max_error", error, "Largest |mean rate / target - 1|, on training scenes")
    if error > 0.1:
        results.warnings.append(
            f"Mean rates miss their target by up to {error:.0%} on these scenes. Gains are set for "
            "the scenes that the model was trained on."
        )
    _add_structure(results, described)
    if described.colour:
        _add_colour(results, described)
    if described.motion:
        _add_motion(results, described)
    _add_tables(results, model, described, {"mean_rate": rates, "active_fraction": active})
    results.plots["reconstruction"] = Plot(
        "Reconstruction",
        "A held-out scene is tiled with patches, encoded with input and output noise, and decoded. "
        "Both pictures show cone responses"
        + (" to the newest frame." if described.motion else "."),
        partial(figures.reconstruction, model, split.test[0], seed),
    )
    return results


@torch.no_grad()
def scores(model: EfficientCodingModel, clips: list[Clip], seed: int) -> tuple[float, float]:
    """Information in bits, and the R² of reconstruction."""
    population = model.population
    rng = np.random.default_rng(derive_seed(seed, "held out"))
    patches = np.concatenate(
        list(PatchSampler(clips, model.shape, seed).survey(_SCORED_PATCHES, rng))
    )
    clean, noisy = model.with_noise(rng.permutation(patches), rng)
    rates = population(noisy)
    slopes = population.gain * (rates[:_INFORMATION_PATCHES] > 0)
    bits = information(*population.channel(population.filters(), slopes))
    error = (model.reconstruct(rates) - clean).square().mean()
    error += model.settings.output_noise**2 * model.decoder.square().sum(dim=0).mean()
    variance = float(clean.var(dim=0).mean())
    return float(bits), 1 - float(error) / variance if variance > 1e-9 else np.nan


@torch.no_grad()
def _mean_rates(model: EfficientCodingModel, clips: list[Clip], seed: int) -> np.ndarray:
    """Each neuron's mean rate, and the fraction of patches that it responds to."""
    population = model.population
    rng = np.random.default_rng(derive_seed(seed, "rates"))
    filters = population.filters()
    count = 0
    sums = np.zeros((2, model.settings.count))
    for patches in PatchSampler(clips, model.shape, seed).survey(_RATE_PATCHES, rng):
        rates = population.rectify(filters.project(model.with_noise(patches, rng)[1]))
        count += len(rates)
        sums += [to_numpy(rates.sum(dim=0)), to_numpy(rates.sign().sum(dim=0))]
    return sums / count


def _add_structure(results: Results, described: Description) -> None:
    too_few = f"no mosaic has {FEWEST_CELLS} cells"
    results.add(
        "mosaic/regularity",
        described.regularity(),
        "Mean over SD of nearest-neighbour distance, per type and polarity; about 2 if random",
        too_few,
    )
    results.add("mosaic/on_fraction", described.on.mean(), "Share of neurons that are ON")
    largest = max(described.families, key=lambda label: described.families[label].sum())
    on, off = described.mosaics[largest, "ON"], described.mosaics[largest, "OFF"]
    results.add(
        "mosaic/alignment_z",
        defined_mean(np.array([alignment_z(on, off), alignment_z(off, on)])),
        "ON-OFF distance in SDs of a shifted null: below 0 aligned, above 0 anti-aligned",
        "too few cells lie away from the patch's edge",
    )
    results.add(
        "kernels/centre_surround_fraction",
        fields.is_centre_surround(described.kernels, described.centres).mean(),
        "Share of kernels that are round, with an opposing surround",
    )
    results.plots["mosaics"] = Plot(
        "Mosaics",
        "Centres by type and polarity, each with its regularity index. A circle marks where the "
        "kernel falls to half of its peak.",
        partial(figures.mosaics, described),
    )
    caption = (
        "Sorted by type and polarity, each at its own scale. A large population is sampled evenly."
    )
    if described.colour:
        caption += " Each row of a kernel is a cone type: L, M, S."
    if described.motion:
        caption += " Time runs from left to right."
    results.plots["kernels"] = Plot("Kernels", caption, partial(figures.kernel_gallery, described))
    results.plots["radial_profiles"] = Plot(
        "Radial profiles",
        "The median and interquartile range over neurons, at each one's strongest latency.",
        partial(figures.radial_profiles, described),
    )
    if np.isfinite(alignment_z(on, off)):
        results.plots["alignment"] = Plot(
            "ON-OFF alignment",
            f"For the largest family ({largest.lower()}). The null shifts the OFF mosaic as a "
            "whole. A distance below it means aligned mosaics, and above it, anti-aligned.",
            partial(figures.alignment, on, off),
        )


def _add_colour(results: Results, described: Description) -> None:
    likeness = ("parasol-like", "bistratified-like", "midget-like", "mostly S, without opponency")
    for (kind, label), like in zip(TYPE_NAMES.items(), likeness, strict=True):
        results.add(
            f"types/{kind}_fraction", (described.types == kind).mean(), f"{label} neurons ({like})"
        )
    results.plots["cone_weights"] = Plot(
        "Cone weights",
        "Weights at each kernel's centre. Their magnitudes sum to one, so the S weight grows from "
        "the diamond's edge toward its middle.",
        partial(figures.cone_weights, described),
    )


def _add_motion(results: Results, described: Description) -> None:
    motion = described.motion
    assert motion is not None
    results.add(
        "motion/selective_fraction",
        motion.selective.mean(),
        f"Share of neurons whose direction index, from gratings, is above {SELECTIVE_INDEX}",
    )
    results.add(
        "motion/shift_selective_fraction",
        (motion.shift_speed > SELECTIVE_SHIFT).mean(),
        f"Share of neurons whose centre moves by over {SELECTIVE_SHIFT} pixels per frame",
    )
    results.add(
        "motion/cardinality",
        defined_mean(np.cos(4 * np.radians(motion.direction[motion.selective]))),
        "Mean cos(4 × preferred direction) of selective neurons: 1 cardinal, 0 even, -1 oblique",
        "no neuron is selective",
    )
    results.add(
        "motion/regularity",
        described.regularity(leave_out="Not selective"),
        "The regularity index of selective neurons, per cardinal direction and polarity",
        f"no direction has {FEWEST_CELLS} selective cells of one polarity",
    )
    results.plots["direction_selectivity"] = Plot(
        "Direction selectivity",
        "Each point is a neuron, at its preferred direction. Dashed lines are the thresholds.",
        partial(motion_figures.preferences, motion),
    )
    results.plots["direction_tuning"] = Plot(
        "Responses to drifting gratings",
        "Amplitude before the rectifier, relative to the best direction. Neurons range from the "
        "most selective to the least.",
        partial(motion_figures.tuning_curves, motion),
    )


def _add_tables(
    results: Results,
    model: EfficientCodingModel,
    described: Description,
    rates: dict[str, np.ndarray],
) -> None:
    results.tables["mosaics"] = Table(
        "Mosaics",
        f"The regularity index takes {FEWEST_CELLS} cells or more.",
        {
            "family": [label for label, _ in described.mosaics],
            "polarity": [polarity for _, polarity in described.mosaics],
            "cells": [len(cells) for cells in described.mosaics.values()],
            "regularity": [regularity_index(cells) for cells in described.mosaics.values()],
        },
    )
    columns: dict[str, Any] = {
        "neuron": range(model.settings.count),
        "polarity": np.where(described.on, "ON", "OFF"),
        "x": described.centres[:, 0],
        "y": described.centres[:, 1],
        **rates,
    }
    if described.colour:
        columns["type"] = described.types
        weights = zip("lms", described.cone_weights.T, strict=True)
        columns |= {f"{cone}_weight": values for cone, values in weights}
    if motion := described.motion:
        columns |= {
            "direction_index": motion.index,
            "direction": motion.direction,
            "shift_speed": motion.shift_speed,
            "shift_direction": motion.shift_direction,
        }
    results.tables["neurons"] = Table(
        "Neurons", "Positions are in pixels, and directions in degrees from rightward.", columns
    )
    kernels = model.population.kernels
    if isinstance(kernels, DifferenceOfGaussians):
        values = {name: to_numpy(value) for name, value in kernels.coefficients().items()}
        values["d"] *= to_numpy(model.population.sign)[:, None, None]
        neuron, latency, cone = np.indices(values["d"].shape).reshape(3, -1)
        results.tables["coefficients"] = Table(
            "Differences of Gaussians",
            "d (exp(-a z) - c exp(-b z)), where z is the squared distance from (x, y) in pixels.",
            {
                "neuron": neuron,
                "latency": latency,
                "cone": np.array(list("LMS") if described.colour else ["grey"])[cone],
                "x": described.centres_by_latency[neuron, latency, 0],
                "y": described.centres_by_latency[neuron, latency, 1],
                **{name: value.ravel() for name, value in values.items()},
            },
        )
