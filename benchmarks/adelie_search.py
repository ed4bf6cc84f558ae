"""Time adelie's ridge path for `adelie_peer.py`. This runs in adelie's Python, without this project.

Each line of the standard input names an .npz file. The answer is a line with the search's CPU seconds.
"""

import sys
import time

import adelie
import numpy as np

# At this tolerance adelie's objective is on average as low as ours. At its default it is many times slower.
TOLERANCE = 1e-5


def fit_path(x, labels, lambdas):
    return adelie.grpnet(
        x, labels, alpha=0, lmda_path=lambdas / len(x), early_exit=False, progress_bar=False,
        tol=TOLERANCE, irls_tol=TOLERANCE,
    )  # fmt: skip


def measure_search(x, y, is_held_out, lambdas):
    """Return the CPU seconds of a warm-started search and its refit, without converting the rows."""

    def convert_rows(rows):
        return np.asfortranarray(x[rows]), adelie.glm.binomial(y[rows].astype(x.dtype), dtype=x.dtype.type)

    folds = [(convert_rows(~mask), x[mask], y[mask]) for mask in is_held_out if np.ptp(y[~mask])]
    all_rows = convert_rows(slice(None))
    start_time = time.process_time()
    error_counts = np.zeros(len(lambdas))
    for training, x_held_out, y_true in folds:
        fits = fit_path(*training, lambdas)
        margins = fits.betas.toarray() @ x_held_out.T + fits.intercepts[:, None]
        error_counts += ((margins > 0) != y_true).sum(axis=1)
    fit_path(*all_rows, lambdas[: error_counts.argmin() + 1])
    return time.process_time() - start_time


if __name__ == "__main__":
    for line in sys.stdin:
        print(measure_search(**np.load(line.strip())), flush=True)
