"""The exponential distribution: a gamma of shape 1."""

from dataclasses import replace

from simcore._distributions import gamma

FAMILY = replace(
    gamma.FAMILY,
    forms={("mean",): lambda mean: (1.0, mean), ("rate",): lambda rate: (1.0, 1 / rate)},
)
