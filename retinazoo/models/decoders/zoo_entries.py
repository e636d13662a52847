"""Registers the decoders: test sizes, probe and pretrained entries."""

import numpy as np

from retinazoo.models.decoders.model import Decoder
from retinazoo.models.decoders.recipe import LinearDecoder, LogisticDecoder
from retinazoo.models.family import Family

_MOSAIC = {"data.side": 2, "data.duration": 40, "data.repeats": 12}


def _probe(model: Decoder, rng: np.random.Generator) -> np.ndarray:
    return model.decode(rng.poisson(0.02, (2, 400, len(model.cell_ids))))


FAMILY = Family(
    models=(LinearDecoder, LogisticDecoder),
    test_sizes={"linear_decoder": _MOSAIC, "logistic_decoder": _MOSAIC},
    probe=_probe,
    pretrained={
        "linear_decoder.rat_bars": "model=linear_decoder data=rat_bars",
        "logistic_decoder.rat_bars": "model=logistic_decoder data=rat_bars",
    },
)
