"""R-hat and effective sample size, as defined by Vehtari et al. (2021), doi:10.1214/20-BA1221."""

import numpy as np
from scipy.special import ndtri

from simcore._inputs import listing

LARGEST_R_HAT, LEAST_ESS = 1.05, 200


def judged(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each element's R-hat and effective sample size, from (chain, draw, element)."""
    columns = draws.transpose(2, 0, 1)
    return np.array(list(map(r_hat, columns))), np.array(list(map(bulk_ess, columns)))


def unsettled(r_hats: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return ~((r_hats <= LARGEST_R_HAT) & (sizes >= LEAST_ESS))


def unconverged(
    labels: list[str], r_hats: np.ndarray, sizes: np.ndarray, iterations: int, mend: str
) -> list[str]:
    """A sentence on chains that fail those checks, if they do."""
    failed = np.array(labels)[unsettled(r_hats, sizes)]
    if not failed.size:
        return []
    return [
        f"The chains have not converged for {listing(failed, 8)} after {iterations:,} "
        f"iterations: R-hat reaches {r_hats.max():.2f} (it should be at most {LARGEST_R_HAT}) and "
        f"the effective sample size falls to {sizes.min():.0f} (it should be at least "
        f"{LEAST_ESS}). Do not rely on the intervals. Use {mend}, or narrower priors."
    ]


def r_hat(draws: np.ndarray) -> float:
    """The larger of the rank-normalised split R-hats of centre and spread, for (chain, draw)."""
    halves = _halves(draws)
    folded = np.abs(halves - np.median(halves))
    return max(_variance_ratio(_normal_scores(each)) ** 0.5 for each in (halves, folded))


def bulk_ess(draws: np.ndarray) -> float:
    """How many independent draws these (chain, draw) are worth."""
    scores = _normal_scores(_halves(draws))
    length, ratio = scores.shape[1], _variance_ratio(scores)
    if not np.isfinite(ratio):
        return 1.0
    spectra = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length)
    covariances = np.fft.irfft(np.abs(spectra) ** 2)[:, :length].mean(axis=0) / length
    within = covariances[0] * length / (length - 1)
    correlations = 1 - (within - covariances) / (within * ratio)
    correlations[0] = 1
    # Geyer's rule: sums of neighbouring pairs are positive and fall, and the rest is noise.
    pairs = correlations[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs).clip(0).sum() - 1
    return scores.size / max(time, 1 / np.log10(scores.size))


def _halves(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(values: np.ndarray) -> np.ndarray:
    _, position, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - (counts - 1) / 2)[position].reshape(values.shape)
    return ndtri((ranks - 3 / 8) / (values.size + 1 / 4))


def _variance_ratio(chains: np.ndarray) -> float:
    if not np.ptp(chains, axis=1).any():
        return np.inf
    length, within = chains.shape[1], chains.var(axis=1, ddof=1).mean()
    return float((length - 1) / length + chains.mean(axis=1).var(ddof=1) / within)
