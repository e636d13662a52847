"""The stage that trains a convolutional encoder, by Adam with early stopping."""

from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from retinazoo.data.splits import Part, Split
from retinazoo.models.base import Epoch, Stage, require_even_split
from retinazoo.models.spiking.cnn_encoder import CNNEncoder
from retinazoo.models.spiking.couplings import CouplingFilters, PastSpikes
from retinazoo.models.spiking.noise import log_partition, observed
from retinazoo.models.spiking.scoring import SpikeLikelihood
from retinazoo.seeds import derive_seed

if TYPE_CHECKING:
    from retinazoo.models.spiking.model import SpikeModel

_WARM_UP_STEPS = 100
_AVERAGED_STEPS = 300
_LEAST_GAIN = 0.002  # bits per spike that count as an improvement


class NetworkStage(Stage):
    """Trains on random clips, and validates a running average of the weights after each epoch.

    The model keeps the average that scored best. With `couplings`, the drive from recorded spikes
    is added to the encoder's, and if `joint` those filters are trained too.
    """

    gradient_clip = 1.0

    def __init__(
        self,
        name: str,
        model: "SpikeModel",
        encoder: CNNEncoder,
        split: Split,
        couplings: CouplingFilters | None,
        joint: bool,
        seed: int,
    ) -> None:
        self._settings = encoder.settings.training
        super().__init__(name, self._settings.epochs, self._settings.steps_per_epoch)
        self._model, self._encoder, self._split, self._seed = model, encoder, split, seed
        self._couplings = couplings
        self._trained = couplings if joint else None
        self._parameters = [x for x in encoder.parameters() if x.requires_grad]
        if self._trained:
            self._parameters.append(self._trained.weights)

    def splits(self, ranks: int) -> bool:
        require_even_split(self._settings.batch_size, ranks, "model.encoder.training.batch_size")
        return True

    def prepare(self) -> torch.optim.Optimizer:
        part, noise = self._split.train, self._model.settings.noise
        self._movie = self._model.movie(part.block.stimulus)
        self._counts = observed(part.block.spikes, noise)
        self._trials = part.trials
        if part.block.repeated and self._couplings is None:
            # The likelihood depends on repeats only through their mean.
            self._counts = self._counts.mean(axis=0, keepdims=True, dtype=np.float32)
            self._trials = np.zeros(1, dtype=int)
        self._cell_bins = len(part.trials) * part.bins * self._counts.shape[2]
        weights = [parameter.detach() for parameter in self._parameters]
        self.state = {"best": weights, "score": None, "waited": 0, **self.state}
        for key in "best", "average":
            stored = self.state.get(key, weights)
            self.state[key] = [s.to(w, copy=True) for s, w in zip(stored, weights, strict=True)]
        decayed = [p for p in self._encoder.parameters() if p.ndim > 1 and p.requires_grad]
        others = [p for p in self._parameters if not any(p is q for q in decayed)]
        self._optimizer = torch.optim.AdamW(
            decayed, weight_decay=self._settings.weight_decay, fused=True
        )
        self._optimizer.add_param_group({"params": others, "weight_decay": 0.0})
        return self._optimizer

    def step(self, step: int) -> Tensor:
        for group in self._optimizer.param_groups:
            group["lr"] = self._settings.learning_rate * min((step + 1) / _WARM_UP_STEPS, 1)
        share = max(1 / _AVERAGED_STEPS, 5 / (step + 5))
        for average, parameter in zip(self.state["average"], self._parameters, strict=True):
            average.lerp_(parameter.detach(), share)

        trials, first_steps, steps = self._draw_clips(step)
        drive = self._encoder(self._movie.clips(trials, first_steps, steps, self._encoder.context))
        starts = first_steps * self._movie.step
        bins = starts[:, None] + np.arange(drive.shape[1])
        counts = torch.from_numpy(self._counts[trials[:, None], bins]).to(drive)
        scored: Tensor | float = 1.0
        if self._couplings:
            block, lead = self._split.train.block, self._couplings.lead
            clips = [
                Part(block, trial, start, start + drive.shape[1]).spikes_with_lead(lead)
                for trial, start in zip(trials[:, None], starts, strict=True)
            ]
            past = PastSpikes(np.concatenate(clips), self._couplings)
            filters = self._couplings.filters()
            drive = drive + past.drive(filters if self._trained else filters.detach())
            scored = ~past.refractory
        loss = ((log_partition(drive, self._model.settings.noise) - counts * drive) * scored).mean()
        return loss + self._penalty() / self._cell_bins

    def _draw_clips(self, step: int) -> tuple[np.ndarray, np.ndarray, int]:
        """Each clip's trial and first step, and their length in steps."""
        part, bins, size = self._split.train, self._movie.step, self._settings.batch_size
        rng = np.random.default_rng(derive_seed(self._seed, self.name, step))
        last = part.stop // bins
        first = min(-(-part.start // bins), last - 1)
        wanted = round(self._settings.clip_duration / (bins * self._model.layout.bin_size))
        steps = int(np.clip(wanted, 1, last - first))
        centres = rng.integers(first, last, size)
        starts = np.clip(centres - steps // 2, first, last - steps)
        return self.own_share(rng.choice(self._trials, size)), self.own_share(starts), steps

    def _penalty(self) -> Tensor | float:
        if self._trained is None:
            return 0.0
        weights, settings = self._trained.weights, self._trained.settings
        between = weights[:, : self._trained.coupling_size]
        return settings.ridge * weights.square().sum() / 2 + settings.l1 * between.abs().sum()

    def end_epoch(self) -> Epoch:
        current = [parameter.detach().clone() for parameter in self._parameters]
        self._set_weights(self.state["average"])
        validation = self._split.validation
        likelihood = SpikeLikelihood(self._model.network(), self._couplings)
        for part in validation.by_stimulus():
            likelihood.add(
                part, self._model.drive(self._movie, part.trials[0], part.start, part.stop)
            )
        self._set_weights(current)
        score = float(likelihood.bits().sum() / max(likelihood.spikes.sum(), 1))
        best = self.state["score"]
        if best is None or score > best:
            self.state["best"] = [average.clone() for average in self.state["average"]]
            self.state["score"] = score
        self.state["waited"] += 1
        if score > self.state.get("milestone", -np.inf) + _LEAST_GAIN:
            self.state.update(milestone=score, waited=0)
        return Epoch({"validation_bits_per_spike": score}, stop=self._stalled())

    def _stalled(self) -> bool:
        return bool(self.state["waited"] >= self._settings.patience)

    def _set_weights(self, weights: list[Tensor]) -> None:
        for parameter, value in zip(self._parameters, weights, strict=True):
            parameter.detach().copy_(value)

    def finish(self) -> str | None:
        self._set_weights(self.state["best"])
        if self._stalled():
            return None
        return (
            f"the validation score had not levelled off after {self.epochs} epochs. "
            "Raise model.encoder.training.epochs."
        )
