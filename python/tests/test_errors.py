"""A mistake gets an exception of Python's own, which names the argument."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest
from range_entropy import Index, connect, repack

DATA = {"x": [1, 2], "day": [dt.date(2024, 1, 1)] * 2, "c": ["a", "b"], "lists": [[1], [2]]}
DAY = dt.date(2024, 1, 1)
NOON = pd.Timestamp("2024-01-01 12:00")
SIZES = pd.Categorical(["small"], ["small", "large"], ordered=True)
POLARS_SIZES = pl.Series(["small"], dtype=pl.Enum(["small", "large"]))


def index():
    return Index(DATA, ["x", "day"], "c")


MISTAKES = [
    (lambda: Index(DATA, "z", "c"), KeyError, 'no column "z": use one of "x"'),
    (lambda: Index(5, "x", "c"), TypeError, "data must be a data frame"),
    (lambda: Index(np.zeros((2, 2)), "x", "c"), TypeError, "data must be a data frame"),
    (lambda: Index(pd.Series([1]), "x", "c"), TypeError, "data must be a data frame"),
    (lambda: Index("no.csv", "x", "c"), FileNotFoundError, "no.csv"),
    (lambda: Index({"x": [1], "c": []}, "x", "c"), ValueError, "equally long"),
    (lambda: Index({"x": [1, 2], "c": [1, "a"]}, "x", "c"), TypeError, 'column "c"'),
    (lambda: Index(pd.DataFrame([[1, 2]], columns=["x", "x"]), "x", "x"), ValueError, "several"),
    (lambda: Index(pd.DataFrame(DATA).to_dict(), "x", "c"), TypeError, "must be a list"),
    (lambda: Index({"x": SIZES}, "x", "x"), TypeError, '"x" has ordered categories'),
    (lambda: Index(pl.DataFrame({"x": POLARS_SIZES}), "x", "x"), TypeError, "ordered categories"),
    (lambda: index().entropy({"day": ([DAY, NOON], None)}), TypeError, "some are dates"),
    (
        lambda: index().entropy({"day": ([NOON, NOON.tz_localize("UTC")], None)}),
        TypeError,
        "a zone",
    ),
    (lambda: index().entropy({"day": ("2024-01-01T12:00+05:00", None)}), TypeError, "a time zone"),
    (lambda: Index(DATA, "x", "c").map().save("a.png"), ValueError, "end it in .svg"),
    (lambda: Index(DATA, [], "c"), ValueError, "1 to 4 coordinates"),
    (lambda: Index(DATA, None, "c"), TypeError, "coordinates must be a string"),
    (lambda: Index(DATA, "x", []), ValueError, "needs a color"),
    (lambda: Index(DATA, "lists", "c"), TypeError, 'coordinate "lists"'),
    (lambda: Index(DATA, "x", "c", weight="c"), TypeError, 'weight "c"'),
    (lambda: Index(DATA, "x", "c", alphas=[-1]), ValueError, "alpha is -1"),
    (lambda: Index(DATA, "x", "c", method="best"), ValueError, "method is 'best': use one of"),
    (lambda: Index(DATA, "x", "c", max_bytes=1), MemoryError, "max_bytes"),
    (lambda: Index(DATA, "x", "c", options={"a": "b"}), ValueError, "options"),
    (lambda: index().entropy({"z": (1, 2)}), KeyError, 'no coordinate "z"'),
    (lambda: index().entropy({"c": (None, None)}), KeyError, 'no coordinate "c"'),
    (lambda: index().entropy((1, 2)), TypeError, "box must be a dict"),
    (lambda: index().entropy({"x": "12"}), TypeError, r"box\['x'\] must be a pair"),
    (lambda: index().entropy({"x": (1, 2, 3)}), ValueError, r"box\['x'\] has 3 values"),
    (
        lambda: index().entropy({"x": ([1, 2], [1, 2, 3])}),
        ValueError,
        r"box\['x'\]\[1\] has \(3,\)",
    ),
    (lambda: index().entropy({"x": (object(), 2)}), TypeError, r"box\['x'\]\[0\]"),
    (lambda: index().entropy({"x": (dt.date(2024, 1, 1), None)}), TypeError, 'bound on "x"'),
    (lambda: index().entropy({"day": (5, None)}), TypeError, 'bound on "day"'),
    (lambda: index().entropy({"day": ("soon", None)}), ValueError, 'bound on "day"'),
    (lambda: index().entropy(alpha=-1), ValueError, "alpha is -1"),
    (lambda: index().entropy(alpha="2"), TypeError, "alpha must be a number"),
    (lambda: index().measure("mix"), ValueError, "use one of entropy, richness"),
    (lambda: index().divergence({}, {}, method="kl"), ValueError, "'kullback_leibler'"),
    (lambda: index().divergence({}, {"z": (1, 2)}), KeyError, '"z" for q'),
    (lambda: index().grid(3), ValueError, "for each coordinate"),
    (lambda: index().grid(3, -1), ValueError, "cells is -1"),
    (lambda: index().partition(2.5), TypeError, "buckets must be a whole number"),
    (lambda: index().partition(2, "best"), ValueError, "objective is 'best'"),
    (lambda: index().map(measure="psi", alpha=2), ValueError, "leave out alpha"),
    (lambda: Index(DATA, "c", "x").map(), ValueError, "the axis of a map"),
    (lambda: connect().sql("SELEC 1"), ValueError, "SELEC"),
    (lambda: connect().sql("SELECT z FROM range(1)"), KeyError, "No field named z"),
    (lambda: connect().sql(None), TypeError, "statement must be a string"),
    (lambda: repack("no.parquet", "out.parquet"), FileNotFoundError, "input"),
    (lambda: repack("."), TypeError, "output"),
]


@pytest.mark.parametrize(("mistake", "kind", "words"), MISTAKES)
def test_mistake(mistake, kind, words):
    with pytest.raises(kind, match=words):
        mistake()
