"""The one stage of training: Adam on kernels and thresholds, and flips of polarity."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor

from retinazoo.errors import RetinazooError
from retinazoo.models.base import Epoch, Stage, require_even_split
from retinazoo.models.efficient_coding import information, reconstruction
from retinazoo.models.efficient_coding.figures import mosaics
from retinazoo.models.efficient_coding.model import EfficientCodingModel
from retinazoo.models.efficient_coding.patches import PatchSampler
from retinazoo.results import Plot
from retinazoo.seeds import derive_seed

_STEPS_PER_EPOCH = 50
_EPOCHS_PER_POOL = 4
_PICTURES = 8  # of the mosaics, over a run
_SHARPNESS = (3.0, 16.0)  # of the softplus, at the first step and the last
# Polarities settle before the first step, because once neighbours have made room for a cell, a
# single flip seldom pays. Later, they may flip at these steps.
_FIRST_FLIP_ROUNDS = 16
_FLIP_STEPS = (4, 8, 16, 32, 64, 128, 256, 512)
_FLIPS = 0.08  # the largest share of neurons that flip at once
_FLIP_SAMPLES = 32
_PROBE_SAMPLES = 32
_STILL_RISING = 0.02  # a larger gain from one tenth of training to the last is not convergence


@dataclass
class CodingState:
    scores: list[float]
    """The objective on a fixed batch, after each epoch."""


class CodingStage(Stage):
    """A hard rectifier gives the thresholds no gradient, so a softplus stands in, and sharpens."""

    state: CodingState

    def __init__(self, model: EfficientCodingModel, sampler: PatchSampler, seed: int) -> None:
        self._settings, self._training = model.settings, model.settings.training
        epochs = math.ceil(self._training.steps / _STEPS_PER_EPOCH)
        super().__init__("coding", epochs, math.ceil(self._training.steps / epochs))
        self._model, self._population = model, model.population
        self._sampler, self._seed = sampler, seed

    def splits(self, ranks: int) -> bool:
        if self._settings.objective == "reconstruction":
            raise RetinazooError(
                "With model.objective=reconstruction, each process would fit a decoder to its own "
                "share of the batch, and overfit it. Use trainer=cpu, which uses every core."
            )
        require_even_split(self._training.batch_size, ranks, "model.training.batch_size")
        require_even_split(self._training.logdet_samples, ranks, "model.training.logdet_samples")
        return True

    def prepare(self) -> torch.optim.Optimizer:
        self.state = self.resumed(CodingState) or CodingState(scores=[])
        self._probe_batch = self._batch(2048, 0, "probe")
        self._optimizer = torch.optim.Adam(self._model.parameters(), betas=(0.9, 0.99), fused=True)
        self._optimizer.register_step_post_hook(lambda *_: self._population.kernels.constrain())
        return self._optimizer

    def _batch(self, count: int, epoch: int, *purpose: object) -> tuple[Tensor, Tensor]:
        """Standardised patches, and the same with input noise."""
        rng = np.random.default_rng(derive_seed(self._seed, *purpose))
        patches = self._sampler.pool(epoch // _EPOCHS_PER_POOL).draw(count, rng)
        return self._model.with_noise(patches, rng)

    def _sharpness(self, progress: float) -> float:
        return float(_SHARPNESS[0] * (_SHARPNESS[1] / _SHARPNESS[0]) ** progress)

    def step(self, step: int) -> Tensor:
        progress = step / (self.epochs * self.steps_per_epoch)
        self._optimizer.param_groups[0]["lr"] = self._training.learning_rate * (1 - progress)

        rounds = _FIRST_FLIP_ROUNDS if step == 0 else int(step in _FLIP_STEPS and progress < 0.4)
        for turn in range(rounds):
            if not self._flip_polarities(self._sharpness(progress), step, turn):
                break

        batch = self._batch(self._training.batch_size, self.epoch, "batch", step)
        patches, noisy = map(self.share_of_rank, batch)
        population = self._population
        filters = self._population.filters()
        outputs = filters.project(noisy)
        rates, slopes = population.soft_response(outputs, self._sharpness(progress), self.ranks)
        if self._settings.objective == "reconstruction":
            return reconstruction.unexplained_variance(rates, patches, self._settings.output_noise)
        return -self.information(*population.channel(filters, slopes))

    def information(self, signal: Tensor, noise: Tensor, slopes: Tensor) -> Tensor:
        samples = self._training.logdet_samples // self.ranks
        return information.sampled_information(signal, noise, slopes, samples)

    @torch.no_grad()
    def end_epoch(self) -> Epoch:
        progress = (self.epoch + 1) / self.epochs
        name, score = self._probe()
        self.state.scores.append(score)
        described = self._model.describe()
        metrics = {name: score, "on_fraction": float(described.on.mean())}
        if self.epoch % math.ceil(self.epochs / _PICTURES) and progress < 1:
            return Epoch(metrics)
        return Epoch(metrics, {"mosaics": Plot("Mosaics", "", partial(mosaics, described))})

    def _probe(self) -> tuple[str, float]:
        """The objective with the hard rectifier, on the same training patches each time."""
        population = self._population
        filters = self._population.filters()
        patches, noisy = self._probe_batch
        excess = (filters.project(noisy) - population.threshold).relu()
        gain = self._settings.mean_rate / excess.mean(dim=0).clamp(min=1e-6)
        if self._settings.objective == "reconstruction":
            error = reconstruction.unexplained_variance(
                gain * excess, patches, self._settings.output_noise
            )
            return "r2", float(1 - error / patches.var(dim=0).mean())
        slopes = gain * (excess[:_PROBE_SAMPLES] > 0)
        return "bits", float(information.information(*population.channel(filters, slopes)))

    @torch.no_grad()
    def _flip_polarities(self, sharpness: float, *occasion: int) -> bool:
        """Turn ON to OFF, or back, where that alone clearly pays. Says whether any neuron did.

        No gradient can do this: on the way, a kernel of unit norm would have to pass through zero.
        """
        population = self._population
        filters = self._population.filters()
        patches, noisy = self._batch(2048, self.epoch, "flip", *occasion)
        outputs = filters.project(noisy)
        rates, slopes = population.soft_response(outputs, sharpness)
        flipped_rates, flipped_slopes = population.soft_response(-outputs, sharpness)
        if self._settings.objective == "reconstruction":
            eighths = zip(rates.chunk(8), flipped_rates.chunk(8), patches.chunk(8), strict=True)
            noise = self._settings.output_noise
            gains = torch.stack([reconstruction.gain_from_swapping(*x, noise) for x in eighths])
        else:
            gains = information.sampled_gain_from_swapping(
                *population.channel(filters, slopes),
                population.channel(filters, flipped_slopes)[2],
                _FLIP_SAMPLES,
            )
        certainty = gains.mean(dim=0) / (gains.std(dim=0) / len(gains) ** 0.5 + 1e-12)
        best = certainty.topk(math.ceil(_FLIPS * len(certainty)))
        flipped = best.indices[best.values > 2]
        population.sign[flipped] *= -1
        return len(flipped) > 0

    def finish(self) -> str | None:
        self._model.calibrate(self._sampler, derive_seed(self._seed, "calibration"))
        # Single scores are noisy, and over longer spans the sharpening raises them in any run.
        scores = self.state.scores
        tenth = max(len(scores) // 10, 1)
        last = np.mean(scores[-tenth:])
        earlier = np.mean(scores[-2 * tenth : -tenth]) if len(scores) >= 5 else 0.0
        if last - earlier <= _STILL_RISING * abs(last):
            return None
        return "the objective had not levelled off at the end. Raise model.training.steps."
