"""The values of SIGTRON, its slope and the SIC loss, on both sides of α = 1, as the paper draws them."""

import numpy as np
import pandas as pd

from sigtron_bench.functions import sic_loss, sigtron, sigtron_derivative

C_ALPHA = 1.0
ALL_K = (1, 2, 3, 4, 6, 10)
# By name: the function, its axis label, and the k that the paper draws. At k = 1 the slope jumps.
CURVES = {
    "sigtron": (sigtron, "SIGTRON s(x)", ALL_K),
    "slope": (sigtron_derivative, "its slope s′(x)", ALL_K[1:]),
    "loss": (sic_loss, "SIC loss L(x)", (1, 2, 4, 6, 10)),
}


def build_curve_table() -> pd.DataFrame:
    """Return the rows of `curves.csv`: each of `CURVES` at margins from −2 to 2."""
    x = np.arange(-200, 201) / 100
    curves = []
    for name, (function, _, ks) in CURVES.items():
        for k in ks:
            for alpha in (1 - 1 / k, 1 + 1 / k):
                values = function(x, alpha, c_alpha=C_ALPHA)
                curves.append(pd.DataFrame({"curve": name, "k": k, "alpha": alpha, "x": x, "value": values}))
    return pd.concat(curves)
