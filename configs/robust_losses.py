"""Two bounded losses that their authors propose for wrong labels. `losses.toml` gives their grids.

Each is a function of the margin y·h, through the slack u = 1 − y·h. The papers' λ is `b` here, as in the
authors' code. A score's key holds a hash of this file. To change it, work on a copy.
"""

import numpy as np


def roboss(margin, a, b):
    """Akhtar, Tanveer and Arshad (2023), arXiv:2309.02250: b · (1 − (a·u + 1) · e^(−a·u)) where u > 0."""
    scaled_slack = a * np.maximum(1 - margin, 0)
    return b * (1 - (scaled_slack + 1) * np.exp(-scaled_slack))


def wave(margin, a, b):
    """Akhtar, Tanveer and Arshad (2024), doi:10.1016/j.patcog.2024.110637: (1 − 1/(1 + b·u²·e^(a·u))) / b."""
    slack = 1 - margin
    return (1 - 1 / (1 + b * slack**2 * np.exp(a * slack))) / b
