"""Writes two days of a made-up phone company's customers, for docs/tutorial.md. Usage: python customers.py"""

import csv
from typing import Any

import numpy as np

#: For each kind of customer: the typical bill, age and gigabytes, and the chances of a yearly plan and of leaving.
_KINDS = np.array([(18, 68, 2, 0.9, 0.04), (35, 24, 40, 0.05, 0.35), (120, 44, 12, 0.8, 0.1), (15, 20, 4, 0.05, 0.5)])


def customers(shares: list[float], count: int, seed: int) -> list[dict[str, Any]]:
    """One bill in a hundred was typed in cents, and a few ages are 999 or blank."""
    rng = np.random.default_rng(seed)
    bill, age, data, yearly, leaves = _KINDS[rng.choice(len(shares), count, p=shares)].T
    columns = {
        "customer": [f"C{seed}{number:05}" for number in range(count)],
        "bill_eur": np.round(bill * rng.lognormal(0, 0.12, count) * np.where(rng.random(count) < 0.01, 100, 1), 2),
        "age": [rng.choice([f"{each:.0f}", "999", ""], p=[0.985, 0.005, 0.01]) for each in rng.normal(age, 3, count)],
        "data_gb": np.round(data * rng.lognormal(0, 0.12, count), 1),
        "plan": np.where(rng.random(count) < yearly, "yearly", "monthly"),
        "churned": np.where(rng.random(count) < leaves, "Yes", "No"),
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


if __name__ == "__main__":
    for name, rows in (
        ("monday", customers([0.3, 0.45, 0.25], 1500, 1)),
        ("tuesday", customers([0.25, 0.35, 0.2, 0.2], 600, 2)),
    ):
        with open(f"{name}.csv", "w", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)
