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
        self._kernels: dict[tuple[object, ...], Tensor] = {}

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
        """Project each frame on the weights, then filter in time: cheaper than the reverse.

        Time is cut into blocks as long as the context. A block's drive is then one matrix product
        with that block and the one before.
        """
        batch, steps = len(clips), clips.shape[1] - self.context
        block = max(self.context, 1)
        frames = nn.functional.pad(clips.flatten(2), (0, 0, block - self.context, -steps % block))
        projected = frames.flatten(0, 1) @ weights.transpose(0, 1).flatten(1)
        blocks = projected.unflatten(1, (len(weights), -1)).transpose(0, 1)
        blocks = blocks.reshape(len(weights) * batch, -1, block * weights.shape[2])
        pairs = torch.cat([blocks[:, :-1], blocks[:, 1:]], dim=2)
        drive = pairs @ self.kernels(block, block).flatten(1).T
        drive = drive.view(len(weights), batch, -1)[:, :, : steps * self.step]
        return (drive + bias[:, None, None]).permute(1, 2, 0)

    def kernels(self, before: int, steps: int) -> Float[Tensor, "bin step function"]:
        """For each bin of `steps` steps, how much of each basis function falls on each of those
        steps and of the `before` steps that precede them.
        """
        key = before, steps, self.basis.dtype, self.basis.device
        if key not in self._kernels:
            bins = torch.arange((before + steps) * self.step, device=self.basis.device)
            lags = bins[before * self.step :, None] - bins[:: self.step]
            running = nn.functional.pad(self.basis.cumsum(dim=0), (0, 0, 1, 0))
            ends = [(lags + 1 - back).clamp(0, len(self.basis)) for back in (0, self.step)]
            self._kernels[key] = running[ends[0]] - running[ends[1]]
        return self._kernels[key]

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
