"""Measuring a network's response to seams, so that training can take it away.

A cut in a signal looks like the sudden change of an arousal. Cross-entropy hardly minds, since the
rise is from one small probability to another, so the logit is compared directly.
"""

from collections.abc import Sequence

import numpy as np

from snooze.arrays import Array
from snooze_training.data.example import Example
from snooze_training.data.tracks import Track

_REACH, _NEAR, _FLANK = 20, 3, 6  # steps
_CONTRAST = np.zeros(2 * _REACH, np.float32)
_CONTRAST[_REACH - _NEAR : _REACH + _NEAR] = 1 / (2 * _NEAR)
_CONTRAST[:_FLANK] = _CONTRAST[-_FLANK:] = -1 / (2 * _FLANK)


def seam_contrast(drawn: Sequence[tuple[Example, int]], tracks: Array) -> Array:
    """(batch, steps) weights. Summed over outputs, they give the mean rise at seams with no target near.

    One mean for the batch removes a shared response and leaves the output free to change quickly.
    """
    weights, count = np.zeros(tracks.shape[:2], np.float32), 0
    for row, calm, (example, start) in zip(weights, tracks[..., Track.NON_TARGET] > 0.9, drawn, strict=True):
        for seam in example.seams:
            first, last = seam - start - _REACH, seam - start + _REACH
            if first >= 0 and last <= len(row) and calm[first:last].all():
                row[first:last] += _CONTRAST
                count += 1
    return weights / max(count, 1)
