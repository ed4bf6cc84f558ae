"""Tables on which a shuffled split gives a wrong estimate. The target is `y`."""

import numpy as np
import pandas as pd


def generate_noise(row_count=600, positive_share=0.15, seed=0):
    """Return features that say nothing about the label."""
    random = np.random.default_rng(seed)
    features = pd.DataFrame(random.normal(size=(row_count, 5)).round(4)).add_prefix("x")
    return features.assign(y=(random.random(row_count) < positive_share).astype(int))


def generate_signal(row_count=600, seed=0):
    """Return a table whose label follows `x0` with logistic noise."""
    table = generate_noise(row_count, seed=seed)
    noise = np.random.default_rng([seed, 1]).logistic(size=row_count)
    return table.assign(y=(2 * table["x0"] + noise > 2).astype(int))


def oversample(table, copy_count=3):
    """Return `table` with `copy_count` more copies of each positive row, shuffled."""
    copies = [table[table["y"] == 1]] * copy_count
    return pd.concat([table, *copies]).sample(frac=1, random_state=0, ignore_index=True)


def copy_some_rows(table, share=0.1):
    """Return `table` with one more copy of `share` of its rows, shuffled."""
    copies = table.sample(frac=share, random_state=1)
    return pd.concat([table, copies]).sample(frac=1, random_state=0, ignore_index=True)


def generate_patients(patient_count=100, visit_count=6):
    """Return visits that resemble their patient's other visits. Each patient has one random label."""
    random = np.random.default_rng(1)
    patient_indices = random.permutation(np.arange(patient_count * visit_count) % patient_count)
    table = generate_noise(patient_count, 0.3).iloc[patient_indices].reset_index(drop=True)
    table.iloc[:, :5] += random.normal(scale=0.1, size=(len(table), 5)).round(4)
    table.insert(0, "patient_id", [f"P{index}" for index in patient_indices])
    return table


def generate_bursts(row_count=1200):
    """Return noise with a date. The positives cluster in a few periods of twelve days."""
    random = np.random.default_rng(1)
    days = np.sort(random.integers(0, 336, row_count))
    is_burst = np.isin(days // 12, [1, 3, 7, 12, 16, 17, 22, 26])
    table = generate_noise(row_count).assign(y=(random.random(row_count) < np.where(is_burst, 0.6, 0.02)) * 1)
    table.insert(0, "date", pd.Timestamp("2023-01-01") + pd.to_timedelta(days, "D"))
    return table


def generate_leak():
    """Return a table in which only the positive rows have a `closed_reason`."""
    table = generate_signal()
    table.insert(0, "closed_reason", np.where(table["y"], np.where(table["x1"] > 0, "price", "moved"), ""))
    return table
