"""Poisson counts with an exponential link, and Bernoulli spikes with a sigmoid."""

import numpy as np
import torch
from torch import Tensor

from retinazoo.analysis.simulation import Noise


def observed(spikes: np.ndarray, noise: Noise) -> np.ndarray:
    """The counts that a model explains: a Bernoulli cell fires at most once a bin."""
    return np.minimum(spikes, 1) if noise == "bernoulli" else spikes


def link(mean: np.ndarray, noise: Noise) -> np.ndarray:
    """The drive that gives a mean count."""
    if noise == "poisson":
        return np.log(mean)
    probability = np.minimum(mean, 0.99)
    return np.log(probability / (1 - probability))


def log_partition(drive: Tensor, noise: Noise) -> Tensor:
    """The negative log-likelihood is this minus count × drive, up to a constant."""
    return drive.exp() if noise == "poisson" else torch.nn.functional.softplus(drive)


def moments(drive: Tensor, noise: Noise) -> tuple[Tensor, Tensor, Tensor]:
    """`log_partition` and its first two derivatives: the count's mean and variance."""
    partition = log_partition(drive, noise)
    if noise == "poisson":
        return partition, partition, partition
    mean = drive.sigmoid()
    return partition, mean, mean * (1 - mean)
