"""A public import path for the names of `training.sampling.masked`."""

from training.sampling.masked import SMALLEST, VANISHING, MaskedDecoder, MaskedSampling, Predict, revise

__all__ = ["SMALLEST", "VANISHING", "MaskedDecoder", "MaskedSampling", "Predict", "revise"]
