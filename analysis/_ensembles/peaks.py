"""Finding each run's peak, and judging whether the output times are close enough to show it.

An epidemic curve bends down around its peak, on a log scale. Between two outputs it then stays
under the straight lines drawn on from the outputs on either side. How high those lines meet is the
*headroom*. It is taken from the runs' mean shape, with each run centred on its own peak. Noise
raises a peak without making its flanks steep, so it leaves little headroom.
"""

import numpy as np

LAGS = np.arange(-2, 3)
# For a bell-shaped curve, the peak that is seen can then be 7% to 13% too low.
MOST_HEADROOM = 4 / 3
FEWEST = 20  # individuals, below which a shape is mostly chance
MOST_JUDGED = 200  # runs, which are plenty for a mean shape
_CELLS_AT_ONCE = 256
_SPIKE = 0.1  # of the peak: an output below this says nothing of the slope toward it
_SETTLED = 0.9  # of a peak at either end: the next output is on the same plateau


class Peaks:
    """The peaks of arrays over (run, time, cell), which come a stretch of time at once.

    Attributes:
        height: Over (run, cell).
        index: The first output with that height.
        judged: The heights of the runs that give the shape.
    """

    def __init__(self, runs: int, cells: int) -> None:
        self.height = np.full((runs, cells), -np.inf)
        self.index = np.zeros((runs, cells), dtype=int)
        self.judged = self.height[:MOST_JUDGED]
        self._around = np.full((len(self.judged), len(LAGS), cells), np.nan)
        self._latest = np.full((len(self.judged), 2, cells), np.nan)

    def take_in(self, runs: slice, first: int, batch: np.ndarray) -> None:
        """`first` is the index of the batch's first output."""
        height, index, around = self.height[runs], self.index[runs], self._around[runs]
        top = batch.max(axis=1)
        higher = (top > height) | np.isneginf(height)
        index[higher] = first + batch.argmax(axis=1)[higher]
        np.maximum(height, top, out=height)
        batch, index, higher = (each[: len(around)] for each in (batch, index, higher))
        at, latest = index[:, None] + LAGS[:, None] - first, self._latest[runs]
        np.copyto(around, np.nan, where=higher[:, None])
        for source, places in ((batch, at), (latest, at + 2)):
            inside = (places >= 0) & (places < source.shape[1])
            values = np.take_along_axis(source, places * inside, axis=1)
            np.copyto(around, values, where=inside)
        latest[...] = np.concatenate([latest, batch[:, -2:]], axis=1)[:, -2:]

    @property
    def whole(self) -> np.ndarray:
        """The cells whose peaks are all whole numbers."""
        return (np.floor(self.judged) == self.judged).all(axis=0)

    @property
    def slack(self) -> np.ndarray:
        """Over (judged run, cell), how much higher a path may have gone between the outputs.

        It is half the fall to the outputs on either side of the peak. A random walk goes about
        that much higher on average, and a smooth curve at most half as much.
        """
        with np.errstate(invalid="ignore"):
            return np.nan_to_num((self.judged - self._around[:, [1, 3]].mean(axis=1)) / 2)

    def headroom(self, times: np.ndarray, spans: np.ndarray | None) -> np.ndarray:
        """For each cell, how many times higher the peak may be than was seen.

        `spans` are the lengths of the intervals, if the values are counts in them.
        """
        whole, size = self.whole, _CELLS_AT_ONCE
        parts = [slice(first, first + size) for first in range(0, len(whole), size)]
        return np.concatenate([self._headroom(part, whole[part], times, spans) for part in parts])

    def _headroom(
        self, cells: slice, whole: np.ndarray, times: np.ndarray, spans: np.ndarray | None
    ) -> np.ndarray:
        values = self._around[..., cells]
        places = np.clip(self.index[: len(values), None, cells] + LAGS[:, None], 0, len(times) - 1)
        with np.errstate(all="ignore"):
            if spans is not None:
                values = values / np.where(spans > 0, spans, np.nan)[places]
                times = times - spans / 2
            weights = np.where(np.isnan(values), 0, values[:, 2:3])
            total = weights.sum(axis=0)
            # A neighbour that most runs lack, since they peak at an end, counts as unknown.
            total[total < total[2] / 2] = np.nan
            shape = np.nansum(values, axis=0) / total
            offsets = ((times[places] - times[places[:, 2:3]]) * weights).sum(axis=0) / total
            found = np.maximum(_rise(shape, offsets), _rise(shape[::-1], -offsets[::-1]))
        # As at a ceiling. Two equal real values may instead lie on either side of a peak.
        flat = np.isclose(shape, 1)
        beyond = (flat | np.isnan(shape))[[0, 4]] | flat[[3, 1]]
        level = (flat[[1, 3]] & (whole | beyond)).any(axis=0)
        if spans is None:
            level |= np.isnan(shape[[1, 3]]).any(axis=0) & (shape[[1, 3]] > _SETTLED).any(axis=0)
        return np.where(level | (values < 0).any(axis=(0, 1)) | ~(total[2] > 0), 1, found)


def _rise(shape: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The headroom between the peak and the output before it."""
    logs = np.log(shape)
    at = offsets[1] * np.linspace(0.05, 0.95, 19)[:, None]
    from_after = np.where(shape[3] < _SPIKE, np.inf, at * logs[3] / offsets[3])
    slope = (logs[1] - logs[0]) / (offsets[1] - offsets[0])
    from_before = np.where(shape[1] < _SPIKE, np.inf, logs[1] + slope * (at - offsets[1]))
    highest = np.nan_to_num(np.fmin(from_before, from_after), nan=np.inf, posinf=np.inf).max(axis=0)
    return np.where(np.isnan(shape[1]), 1, np.exp(np.maximum(highest, 0)))
