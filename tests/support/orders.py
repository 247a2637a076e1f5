"""A table of orders, day by day."""

import datetime as dt

import numpy as np
import pandas as pd

START = dt.date(2026, 2, 1)


def day(number):
    return START + dt.timedelta(number)


def orders(number, rows=1000):
    """Weekends are quiet; the ID, the times and the month move by design."""
    rng, date = np.random.default_rng(number), day(number)
    size, midnight = rng.poisson(rows * (0.6 if date.weekday() > 4 else 1)), np.datetime64(date, "s")
    return pd.DataFrame(
        {
            "id": 10**5 + 2000 * number + np.arange(size),
            "at": midnight + rng.integers(8 * 3600, 18 * 3600, size).astype("timedelta64[s]"),
            "loaded": midnight + np.timedelta64(int(rng.normal(26, 1) * 3600), "s"),
            "month": date.month,
            "price": rng.lognormal(3, 0.5, size).round(2),
            "tip": np.where(rng.random(size) < 0.05, rng.integers(1, 9, size), np.nan),
            "shop": rng.choice(["North", "South", "East"], size),
            "zip": rng.choice(["01067", "04109", "80331"], size),
        }
    )
