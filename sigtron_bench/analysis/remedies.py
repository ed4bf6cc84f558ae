"""Compare the remedies of each model that ran with any."""

import numpy as np
import pandas as pd

from sigtron_bench.analysis.comparisons import ComparisonSet
from sigtron_bench.models.own import OWN
from sigtron_bench.models.remedies import REMEDIES


def build_remedy_frame(comparison: ComparisonSet) -> pd.DataFrame:
    """Return `tables/remedies.csv`: each method's mean, and its difference from its model's plain mean."""
    methods = [comparison.table.methods[key] for key in comparison.method_keys if key in comparison.fair_keys]
    by_model: dict[tuple[str, bool], dict[tuple[str, ...], str]] = {}
    for method in methods:
        by_model.setdefault((method.base_name, method.family == OWN), {})[method.remedies] = method.key
    if comparison.table.resolution.named and all(len(keys) == 1 for keys in by_model.values()):
        return pd.DataFrame()  # the selected methods include no model with two sets of remedies
    rows = []
    for keys in by_model.values():
        has_remedies = any(keys)
        if not has_remedies:
            continue
        model, plain_key = comparison.table.methods[keys[min(keys)]].base_name, keys.get(())
        for remedies in sorted(keys, key=get_remedy_sort_key):
            key = keys[remedies]
            row: dict[str, object] = {"model": model, "remedies": "+".join(remedies) or "none", "method": key}
            row |= {
                "mean": comparison.overall_means[key],
                "difference": np.nan,
                "low": np.nan,
                "high": np.nan,
            }
            if plain_key and remedies:
                contrast = comparison.compute_contrast(key, plain_key)
                row |= {"difference": contrast.difference, "low": contrast.low, "high": contrast.high}
            rows.append(row)
    return pd.DataFrame(rows)


def get_remedy_sort_key(remedies: tuple[str, ...]) -> tuple[int, list[int]]:
    """Return a key that sorts no `remedies` first, then each single remedy, and then the combinations."""
    known = list(REMEDIES)
    return len(remedies), [known.index(name) if name in known else len(known) for name in remedies]
