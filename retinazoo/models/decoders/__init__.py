"""Decoders of the stimulus from spikes, with and without noise correlations."""

from retinazoo.models.decoders.recipe import LinearDecoder, LogisticDecoder

MODELS = (LinearDecoder, LogisticDecoder)
