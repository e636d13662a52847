"""The local linear model (Ferrari et al. 2017, Eqs. 6 to 8 and 12)."""

from typing import Any

import numpy as np
import torch
from jaxtyping import Float
from numpy.typing import ArrayLike
from torch import Tensor, nn

from retinazoo.data.block import whole_bins
from retinazoo.errors import RetinazooError
from retinazoo.input_checks import ending_in
from retinazoo.memory import require_memory
from retinazoo.models.base import ZooModel, to_numpy
from retinazoo.models.local_linear.logistic_regression import logistic_regressions
from retinazoo.models.local_linear.settings import Layout, Settings
from retinazoo.models.local_linear.splits import Split, split_trials
from retinazoo.rig import sensitivity
from retinazoo.rig.trials import Trials
from retinazoo.settings import parse
from retinazoo.tensors import full_precision, tensor_like


class LocalLinearModel(ZooModel):
    """Each cell and bin has log odds of a spike: the reference's, plus a filtered perturbation.

    Public: `predict`, `probabilities`, `d_prime`, `decode`, `filters` and `fisher_matrix`. A
    perturbation is in µm, and responses run from its first frame to the end of the trial.
    """

    reference_psth: Float[Tensor, "reference response"]
    reference_trajectories: Float[Tensor, "reference frame"]
    fisher: Float[Tensor, "reference frame frame"]
    limits: Float[Tensor, "reference shape"]
    smoothnesses: Float[Tensor, " reference"]
    linear_readout: Float[Tensor, " feature"]

    def __init__(self, settings: dict[str, Any], layout: dict[str, Any]) -> None:
        super().__init__(settings=settings, layout=layout)
        self.settings = parse(Settings, settings, "model")
        self.layout = parse(Layout, layout, "layout")
        sizes = self.layout
        count, frames, responses = sizes.references, sizes.frames, sizes.response_bins * sizes.cells
        self._lags = min(
            whole_bins(self.settings.decoder_duration, sizes.bin_size),
            sizes.bins - sizes.window[1] + 1,
        )
        require_memory(8 * count * frames * responses, "These filters", "Use fewer cells.")
        self.weights = nn.Parameter(torch.zeros(count, responses, frames))
        self.register_buffer("reference_psth", torch.full((count, responses), 0.5))
        self.register_buffer("reference_trajectories", torch.zeros(count, frames))
        self.register_buffer("fisher", torch.zeros(count, frames, frames))
        self.register_buffer("limits", torch.zeros(count, sizes.shapes))
        self.register_buffer("smoothnesses", torch.zeros(count))
        self.register_buffer("linear_readout", torch.zeros(self._lags * sizes.cells + 1))

    # The public surface

    @property
    def filters(self) -> Float[np.ndarray, "reference bin cell frame"]:
        """Log odds per µm."""
        return to_numpy(self.weights.unflatten(1, (-1, self.layout.cells)))

    @property
    def fisher_matrix(self) -> Float[np.ndarray, "reference frame frame"]:
        """Per µm². It is cross-fitted, so noise can leave an eigenvalue slightly below zero."""
        return to_numpy(self.fisher)

    @torch.no_grad()
    def predict(
        self, perturbations: ArrayLike, reference: int = 0
    ) -> Float[np.ndarray, "... bin cell"]:
        """The probability of a spike, for (..., frame)."""
        return to_numpy(self.probabilities(self._perturbations(perturbations), reference))

    def probabilities(
        self, perturbations: Tensor | ArrayLike, reference: int = 0
    ) -> Float[Tensor, "... bin cell"]:
        """`predict` for tensors. It is differentiable."""
        given = tensor_like(perturbations, self.weights, "perturbations", self.layout.frames)
        with full_precision(given):
            logits = self(given, self._reference(reference))
        return logits.sigmoid().unflatten(-1, (-1, self.layout.cells))

    def d_prime(self, perturbations: ArrayLike, reference: int = 0) -> Float[np.ndarray, "..."]:
        """How far the responses to (..., frame) lie from those to the reference, in SDs."""
        return sensitivity.d_prime(
            self.fisher_matrix[self._reference(reference)], self._perturbations(perturbations)
        )

    @torch.no_grad()
    def decode(self, spikes: ArrayLike, reference: int = 0) -> Float[np.ndarray, "... frame"]:
        """The most probable perturbation behind whole trials, (..., bin, cell).

        The prior is that of the oscillator, on the perturbed trajectory.
        """
        layout, index = self.layout, self._reference(reference)
        counts = ending_in(spikes, "spikes", layout.bins, layout.cells)
        fired = self.tensor(counts[..., layout.window[0] :, :] > 0)
        fired = fired.reshape(-1, self.weights.shape[1])
        prior = self.settings.oscillator.covariance(layout.frames, layout.bin_size, pinned=False)
        root = self.tensor(np.linalg.cholesky(prior))
        centre = -self.reference_trajectories[index]
        whitened = logistic_regressions(
            self.weights[index] @ root,
            fired,
            torch.ones_like(fired[0]),
            self(centre, index)[None],
            torch.eye(len(root)).to(root),
        )[0]
        return to_numpy(centre + whitened @ root.T).reshape(*counts.shape[:-2], -1)

    def forward(
        self, perturbations: Float[Tensor, "... frame"], reference: int = 0
    ) -> Float[Tensor, "... response"]:
        return self.reference_psth[reference].logit() + perturbations @ self.weights[reference].T

    # Parts

    def tensor(self, values: Any) -> Tensor:
        return torch.as_tensor(np.array(values)).to(self.weights)

    def split(self, data: Trials) -> Split:
        return split_trials(data, self.settings.validation_fraction, self.settings.test_fraction)

    def lagged_counts(self, spikes: np.ndarray) -> Float[Tensor, "trial frame feature"]:
        """What the linear decoder reads: the spikes that follow each frame of the window."""
        following = self.tensor(spikes).unfold(1, self._lags, 1)
        return following[:, slice(*self.layout.window)].flatten(2)

    def decode_linearly(
        self, spikes: np.ndarray, reference: int
    ) -> Float[np.ndarray, "trial frame"]:
        positions = self.lagged_counts(spikes) @ self.linear_readout[:-1] + self.linear_readout[-1]
        return to_numpy(positions - self.reference_trajectories[reference])

    def _perturbations(self, values: ArrayLike) -> np.ndarray:
        return ending_in(values, "perturbations", self.layout.frames)

    def _reference(self, reference: int) -> int:
        if reference not in range(self.layout.references):
            raise RetinazooError(
                f"reference must be from 0 to {self.layout.references - 1}, not {reference}."
            )
        return reference
