"""Fit open-retina's core and readout to the crop that whole_retina.py writes.

    python -m venv open-retina && open-retina/bin/pip install openretina==1.1.1
    open-retina/bin/python benchmarks/rivals/open_retina_fit.py crop.npz open_retina.json

The core, readout, loss and penalties are open-retina's. A plain loop stands in for Lightning's
trainer, with the same optimizer, clipping and kind of schedule, but watching the contest's score.
"""

import numpy as np
import torch
from contest import Contest
from openretina.models.core_readout import BaseCoreReadout
from openretina.modules.core.base_core import SimpleCoreWrapper
from openretina.modules.readout.multi_readout import (
    MultiFactorizedReadout,
    MultiGaussianMaskReadout,
    MultiReadoutBase,
    MultiSampledGaussianReadout,
)

SETTINGS = {
    "channels": [8, 8],
    "temporal_kernels": [15, 9],
    "spatial_kernels": [5, 1],
    "convolution": "custom_separable",
    "gamma_input": 0.0,
    "gamma_temporal": 4.0,
    "dropout": 0.0,
    "readout": "gaussian_mask",
    "start_at_centers": True,
    "start_width": 1.5,  # pixels
    "positive": False,
    "gamma_features": 0.01,
    "gamma_mask": 0.0,
    "gamma_mask_laplace": 0.0,
    "learning_rate": 0.01,
    "batch": 2,
    "clip": 64,  # frames scored in each
    "patience": 2,  # epochs
    "seed": 0,
}
SESSION = "salamander"
DECAY, DECAYS = 0.3, 3


def make_readout(contest: Contest, shape: tuple[int, int, int, int]) -> MultiReadoutBase:
    """A readout of a core whose output is (channels, frames, side, side)."""
    settings, cells, side = contest.settings, len(contest.centers), shape[-1]
    rates = torch.tensor(contest.spikes[contest.train].mean(0), dtype=torch.float32)
    shared = {
        "in_shape": shape,
        "n_neurons_dict": {SESSION: cells},
        # This becomes the bias, which a softplus follows.
        "mean_activity_dict": {SESSION: rates.expm1().log()},
    }
    # Readouts measure from -1 to 1 across the core's output.
    pixel = 2 / (side - 1)
    middle = (contest.stimulus.shape[-1] - 1) / 2
    centers = torch.tensor((contest.centers - middle) * pixel, dtype=torch.float32)
    width = settings["start_width"] * pixel

    if settings["readout"] == "gaussian_mask":
        readout = MultiGaussianMaskReadout(
            **shared,
            scale=True,
            bias=True,
            gaussian_mean_scale=1.0,
            gaussian_var_scale=4.0,
            positive=settings["positive"],
            mask_l1_reg=settings["gamma_mask"],
            feature_weights_l1_reg=settings["gamma_features"],
        )
        if settings["start_at_centers"]:
            readout[SESSION].mask_mean.data.copy_(centers)
            readout[SESSION].mask_log_var.data.fill_(np.log(width**2) / 4.0)
        return readout
    if settings["readout"] == "point":
        readout = MultiSampledGaussianReadout(
            **shared,
            bias=True,
            init_mu_range=0.1,
            init_sigma_range=0.15,
            gamma=settings["gamma_features"],
        )
        if settings["start_at_centers"]:
            readout[SESSION].mu.data.copy_(centers.flip(1).view(1, cells, 1, 2))
        return readout
    if settings["readout"] == "factorized":
        masks = None
        if settings["start_at_centers"]:
            bumps = torch.exp(
                -0.5 * ((torch.linspace(-1, 1, side) - centers[..., None]) / width) ** 2
            )
            masks = bumps[:, 0, None, :, None] * bumps[:, 1, None, None, :]
            masks /= masks.square().sum((2, 3), keepdim=True).sqrt()
        return MultiFactorizedReadout(
            **shared,
            # This readout averages its penalties over cells, where the others sum.
            mask_l1_reg=settings["gamma_mask"] * cells,
            weights_l1_reg=settings["gamma_features"] * cells,
            laplace_mask_reg=settings["gamma_mask_laplace"],
            readout_bias=True,
            mask_constraint="abs" if settings["positive"] else None,
            init_mask=masks,
            init_scales=[(0.0, 0.01), (0.02, 0.01)],
        )
    raise ValueError("The readout must be gaussian_mask, point or factorized.")


def make_model(contest: Contest) -> BaseCoreReadout:
    settings = contest.settings
    core = SimpleCoreWrapper(
        channels=(1, *settings["channels"]),
        temporal_kernel_sizes=tuple(settings["temporal_kernels"]),
        spatial_kernel_sizes=tuple(settings["spatial_kernels"]),
        gamma_input=settings["gamma_input"],
        gamma_temporal=settings["gamma_temporal"],
        gamma_in_sparse=0.0,
        gamma_hidden=0.0,
        dropout_rate=settings["dropout"],
        cut_first_n_frames=0,
        input_padding=False,
        hidden_padding=False,
        convolution_type=settings["convolution"],
    )
    side = contest.stimulus.shape[-1] - sum(size - 1 for size in settings["spatial_kernels"])
    readout = make_readout(contest, (settings["channels"][-1], settings["clip"], side, side))
    return BaseCoreReadout(core, readout, settings["learning_rate"])


def main() -> None:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    contest = Contest(__doc__, SETTINGS, ["openretina", "torch"])
    settings, train = contest.settings, contest.train
    torch.manual_seed(settings["seed"])
    model = make_model(contest)
    optimizer = torch.optim.AdamW(model.parameters(), lr=settings["learning_rate"])

    context, clip = sum(size - 1 for size in settings["temporal_kernels"]), settings["clip"]
    seen = contest.stimulus[train]
    movie = torch.from_numpy((contest.stimulus - seen.mean()) / seen.std())
    movie = torch.nn.functional.pad(movie, (0, 0, 0, 0, context, clip))
    spikes = torch.from_numpy(contest.spikes).float()

    def rates(starts: torch.Tensor) -> torch.Tensor:
        clips = torch.stack([movie[start : start + context + clip] for start in starts])
        # In this layout, the convolutions train about three times faster on a CPU.
        return model(clips[:, None].clone(memory_format=torch.channels_last_3d), SESSION)

    @torch.no_grad()
    def predict(frames: slice) -> np.ndarray:
        model.eval()
        batches = torch.arange(frames.start, frames.stop, clip).split(settings["batch"])
        joined = torch.cat([rates(starts).flatten(0, 1) for starts in batches])
        return joined[: frames.stop - frames.start].numpy()

    def train_epoch() -> None:
        model.train()
        starts = torch.arange(train.start + int(torch.randint(clip, ())), train.stop - clip, clip)
        for batch in starts[torch.randperm(len(starts))].split(settings["batch"]):
            targets = torch.stack([spikes[start : start + clip] for start in batch])
            penalty = model.core.regularizer() + model.readout.regularizer(SESSION)
            optimizer.zero_grad()
            (model.loss(rates(batch), targets) + penalty).backward()
            torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
            optimizer.step()

    best, stale, decays, epoch_seconds = -np.inf, 0, 0, 0.0
    while decays <= DECAYS and contest.seconds() + epoch_seconds < contest.limit:
        started = contest.seconds()
        train_epoch()
        score = contest.record(predict)
        epoch_seconds = contest.seconds() - started
        best, stale = (score, 0) if score > best + 5e-4 else (best, stale + 1)
        if stale > settings["patience"]:
            stale, decays = 0, decays + 1
            optimizer.param_groups[0]["lr"] *= DECAY
    contest.finish(converged=decays > DECAYS)


if __name__ == "__main__":
    main()
