"""Efficient coding by noisy rectifying neurons (Karklin & Simoncelli 2011; Jun et al. 2021)."""

from retinazoo.models.efficient_coding.recipe import (
    EfficientCoding,
    EfficientColor,
    EfficientMotion,
)

MODELS = (EfficientCoding, EfficientColor, EfficientMotion)
