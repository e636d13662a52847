"""The linear stimulus filter (Mahuas 2024, Eq. 3.3)."""

import numpy as np
import torch
from jaxtyping import Float, Int
from scipy.ndimage import gaussian_filter
from torch import Tensor, nn

from retinazoo.data.splits import Part
from retinazoo.models.base import to_numpy
from retinazoo.models.spiking.movie import Movie, bins_per_step
from retinazoo.models.spiking.settings import Layout, Linear


class LinearEncoder(nn.Module):
    """Each cell weighs a window of pixels through a raised-cosine basis in time.

    The window is the whole frame, unless that has more than `max_pixels`.
    """

    basis: Float[Tensor, "lag function"]
    pixels: Int[Tensor, "cell pixel"]

    def __init__(self, settings: Linear, layout: Layout) -> None:
        super().__init__()
        self.settings = settings
        self.shape = layout.height, layout.width
        self.step = bins_per_step(layout.frame_duration, layout.bin_size)
        self.window = _window_shape(*self.shape, settings.max_pixels)
        basis = settings.basis.sample(layout.bin_size)
        self.context = -(-(len(basis) - 1) // self.step)
        cells = len(layout.cell_ids)
        self.register_buffer("basis", torch.tensor(basis / basis.sum(axis=0)).float())
        self.register_buffer("pixels", self._window_pixels(0, 0).repeat(cells, 1))
        self.weights = nn.Parameter(torch.zeros(*self.pixels.shape, basis.shape[1]))
        self.bias = nn.Parameter(torch.zeros(cells))

    def forward(
        self, clips: Float[Tensor, "batch step height width"]
    ) -> Float[Tensor, "batch bin cell"]:
        """The drive in the bins of every step after the first `context`."""
        return self.convolve(clips, self._spread(self.weights, self.pixels), self.bias)

    def _spread(self, weights: Tensor, pixels: Tensor) -> Float[Tensor, "cell pixel function"]:
        """Weights over a window, as weights over the whole frame."""
        frame = weights.new_zeros(len(weights), self.shape[0] * self.shape[1], weights.shape[2])
        return frame.scatter(1, pixels[:, :, None].expand_as(weights), weights)

    def with_weights(self, clips: Tensor, weights: Tensor, bias: Tensor, cells: Tensor) -> Tensor:
        """`forward` for some cells, under other weights."""
        return self.convolve(clips, self._spread(weights, self.pixels[cells]), bias)

    def convolve(self, clips: Tensor, weights: Tensor, bias: Tensor) -> Tensor:
        """Project each frame on the weights, then filter in time: cheaper than the reverse."""
        batch, steps = clips.shape[:2]
        cells, _, functions = weights.shape
        projected = weights.transpose(1, 2).flatten(0, 1) @ clips.flatten(2).transpose(1, 2)
        phases = nn.functional.conv1d(projected.view(-1, functions, steps), self.phase_kernels())
        drive = phases.transpose(1, 2).reshape(batch, cells, -1) + bias[:, None]
        return drive.transpose(1, 2)

    def phase_kernels(self) -> Float[Tensor, "phase function step"]:
        """For each bin of a step, how much of each basis function falls on each past step."""
        length = (self.context + 1) * self.step
        lags = torch.arange(length, device=self.basis.device)
        lags = self.context * self.step + lags[: self.step, None] - lags
        inside = (lags >= 0) & (lags < len(self.basis))
        by_bin = self.basis[lags.clamp(0, len(self.basis) - 1)] * inside[..., None]
        return by_bin.unflatten(1, (-1, self.step)).sum(dim=2).transpose(1, 2).contiguous()

    def filters(self) -> Float[Tensor, "cell lag height width"]:
        """Drive per bin and per SD of the stimulus."""
        filters = self._spread(self.weights, self.pixels) @ self.basis.T
        return filters.transpose(1, 2).unflatten(2, self.shape)

    def place_windows(self, movie: Movie, part: Part) -> None:
        """Centre each cell's window on the peak of its spike-triggered average."""
        if self.window == self.shape:
            return
        weights = self._spread(self.weights.detach(), self.pixels).requires_grad_()
        mean = part.spikes.mean(axis=(0, 1))
        for piece in part.pieces(movie.piece_bins(len(weights))):
            drive = movie.drive(
                lambda clips: self.convolve(clips, weights, self.bias.detach()),
                self.context,
                piece.trials,
                piece.start,
                piece.stop,
            )
            drive.backward(torch.as_tensor(piece.spikes - mean).to(drive))
        assert weights.grad is not None
        energy = to_numpy(weights.grad.square().sum(dim=2)).reshape(-1, *self.shape)
        for cell, image in enumerate(energy):
            peak = np.unravel_index(gaussian_filter(image, 1.0).argmax(), self.shape)
            window = np.array(self.window)
            self.pixels[cell] = self._window_pixels(
                *np.clip(peak - window // 2, 0, self.shape - window)
            )

    def _window_pixels(self, top: int, left: int) -> Tensor:
        rows, columns = (torch.arange(size) for size in self.window)
        return ((rows[:, None] + top) * self.shape[1] + columns + left).flatten()


def _window_shape(height: int, width: int, most: int) -> tuple[int, int]:
    """The squarest window of at most `most` pixels that fits the frame."""
    short = min(height, width, int(np.sqrt(most)))
    long = min(max(height, width), most // short)
    return (short, long) if height <= width else (long, short)
