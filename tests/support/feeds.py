"""Short ways to run `monitor` on a feed whose rows a function gives."""

import datetime as dt

import numpy as np
import pandas as pd

from spark_histtest import monitor

MONDAY = dt.date(2026, 1, 5)


def daily(number):
    return MONDAY + dt.timedelta(number)


def results(rows_of, today, period=daily, **options):
    """`rows_of` gives a period's columns. The table is judged as a whole, with each row's period in a column."""
    frames = [pd.DataFrame(rows_of(np.random.default_rng(at), at)).assign(when=period(at)) for at in range(today + 1)]
    table = pd.concat([each for each in frames if len(each)], ignore_index=True)
    return monitor(table, period_by="when", period=period(today), exclude="when", seed=0, **options)


def alarms(*arguments, **options):
    return {each.column: each.reason for each in results(*arguments, **options) if each.verdict == "reject"}
