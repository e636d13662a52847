"""Visual pigments and oil droplets. Wavelengths are in nanometres, and arguments broadcast."""

import torch
from jaxtyping import Float
from torch import Tensor


def pigment_template(wavelengths: Tensor, peaks: Tensor) -> Tensor:
    """The α and β bands of an A1 pigment (Govardovskii et al. 2000, Vis Neurosci 17:509)."""
    x = peaks / wavelengths
    a = 0.8795 + 0.0459 * torch.exp(-((peaks - 300) ** 2) / 11940)
    flanks = (69.7 * (a - x)).exp() + (28 * (0.922 - x)).exp() + (-14.9 * (1.104 - x)).exp()
    beta = (wavelengths - (189 + 0.315 * peaks)) / (0.195 * peaks - 40.5)
    return 1 / (flanks + 0.674) + 0.26 * torch.exp(-(beta**2))


def read_curves(
    wavelengths: Float[Tensor, "... cone"],
    grid: Float[Tensor, " wavelength"],
    curves: Float[Tensor, "wavelength cone"],
) -> Float[Tensor, "... cone"]:
    """Each cone's curve at its own wavelength, by linear interpolation. Ends are held."""
    wavelengths = wavelengths.clamp(grid[0], grid[-1]).contiguous()
    above = torch.searchsorted(grid, wavelengths.detach()).clamp(min=1)
    share = (wavelengths - grid[above - 1]) / (grid[above] - grid[above - 1])
    cone = torch.arange(curves.shape[1], device=curves.device)
    return curves[above - 1, cone].lerp(curves[above, cone], share)


def droplet_transmittance(wavelengths: Tensor, cuts: Tensor) -> Tensor:
    """Ramirez 2022, Eq. 3.1, after Hart & Vorobyev 2005. A cut of NaN is no droplet."""
    middle = 1.05 * cuts - 3.57
    exponent = -2.89 * 0.5 / (middle - cuts) * (wavelengths - cuts)
    return torch.exp(-2.93 * exponent.exp()).nan_to_num(1)
