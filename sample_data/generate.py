"""Write the simulated blood pressure trial: python sample_data/generate.py"""

from pathlib import Path

import numpy as np
import polars as pl


def simulate(rows: int, first_id: int, first_day: str, seed: int) -> pl.DataFrame:
    rng = np.random.default_rng(seed)
    age = rng.integers(35, 86, rows)
    diabetes = rng.random(rows) < 0.35
    bmi = rng.normal(27.5, 4, rows) + 2 * diabetes
    smoker = rng.random(rows) < 0.22
    baseline = np.round(rng.normal(152, 12, rows) + 0.2 * (age - 60))
    treated = rng.random(rows) < 0.5
    effect = np.where(age < 60, 0, np.where(diabetes, -14, -6))
    drift = -0.3 * (baseline - 150) + 0.25 * (bmi - 28) + 2 * smoker - 2
    return pl.DataFrame(
        {
            "patient_id": np.arange(first_id, first_id + rows),
            "enrolled": np.datetime64(first_day) + np.sort(rng.integers(0, 365, rows)),
            "region": rng.choice(["north", "east", "south", "west"], rows),
            "age": age,
            "sex": rng.choice(["female", "male"], rows),
            "bmi": pl.Series(
                np.where(rng.random(rows) < 0.04, np.nan, bmi.round(1)), nan_to_null=True
            ),
            "smoker": smoker,
            "diabetes": np.where(diabetes, "yes", "no"),
            "baseline_bp": baseline.astype(int),
            "arm": np.where(treated, "drug", "placebo"),
            "bp_change": np.round(drift + effect * treated + rng.normal(0, 7, rows), 1),
        }
    )


if __name__ == "__main__":
    folder = Path(__file__).parent
    trial = simulate(2_400, 10_001, "2024-01-01", seed=0)
    trial.write_csv(folder / "trial.csv")
    trial.write_parquet(folder / "trial.parquet")
    simulate(1_000, 20_001, "2025-01-01", seed=1).write_csv(folder / "trial_next_year.csv")
