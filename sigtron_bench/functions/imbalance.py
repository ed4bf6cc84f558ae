"""Measures of the imbalance of two classes: by their sizes, and by their sizes and scales together."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def class_ratio(positive: ArrayLike) -> float:
    """r_c = N₊ / N₋, from a boolean mask of the positive rows. It is infinite if no row is negative."""
    mask = _as_mask(positive)
    n_positive, n_negative = int(mask.sum()), int((~mask).sum())
    return n_positive / n_negative if n_negative else np.inf


def scale_class_ratio(x: ArrayLike, positive: ArrayLike) -> float:
    """r_sc = r_c · √((‖x₊‖² + 1) / (‖x₋‖² + 1)), with class centroids x±. It is r_c if a class is empty."""
    ratio = class_ratio(positive)
    if ratio in (0, np.inf):
        return ratio
    centroid_pos, centroid_neg = compute_centroids(x, positive)
    return ratio * float(np.sqrt((centroid_pos @ centroid_pos + 1) / (centroid_neg @ centroid_neg + 1)))


def compute_centroids(x: ArrayLike, positive: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the mean of the rows of `x` that the mask `positive` selects, and the mean of the others."""
    rows, mask = np.asarray(x, dtype=np.float64), _as_mask(positive)
    if rows.ndim != 2 or len(rows) != len(mask):
        raise ValueError(f"x must have one row for each of the {len(mask)} labels, got shape {rows.shape}.")
    if mask.all() or not mask.any():
        raise ValueError(f"positive must mark rows of both classes, got {mask.sum()} of {len(mask)}.")
    return rows.mean(axis=0, where=mask[:, None]), rows.mean(axis=0, where=~mask[:, None])


def _as_mask(positive: ArrayLike) -> NDArray[np.bool_]:
    mask = np.asarray(positive)
    if mask.dtype != np.bool_ or mask.ndim != 1 or mask.size == 0:
        raise ValueError(
            "positive must be a boolean vector that is not empty, such as `y == label`, "
            f"got {mask.dtype} of shape {mask.shape}."
        )
    return mask
