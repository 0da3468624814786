"""Random frames, and their measures by way of pandas and SciPy."""

import os

import numpy as np
import pandas as pd
import pytest
from scipy import stats


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def root(request):
    return request.config.rootpath


@pytest.fixture
def rng():
    return np.random.default_rng(int(os.environ.get("FUZZ_SEED", "0")))


def random_frame(rng, rows=500, colors=12):
    """Two coordinates, a color and a weight, each with some values missing."""

    def with_gaps(values):
        return pd.Series(values).mask(rng.random(rows) < 0.05)

    return pd.DataFrame(
        {
            "x": with_gaps(rng.random(rows)),
            "y": with_gaps(rng.integers(0, 30, rows)).astype("Int64"),
            "c": with_gaps([f"color {n}" for n in rng.zipf(1.4, rows) % colors]),
            "w": with_gaps(rng.integers(0, 4, rows) * rng.random(rows)),
        }
    )


def random_box(rng):
    """A box of a random frame. A side may be open, and a coordinate left out."""
    box = {}
    for name, ends in {"x": rng.random(2), "y": rng.integers(-2, 32, 2)}.items():
        if rng.random() < 0.8:
            box[name] = tuple(None if rng.random() < 0.2 else end for end in sorted(ends.tolist()))
    return box


def weights_in(frame, box, weight=None, color="c"):
    """The weight of each color that has any in a box."""
    inside = pd.Series(True, frame.index)
    for name, (lo, hi) in box.items():
        if lo is not None:
            inside &= (frame[name] >= lo).fillna(False)
        if hi is not None:
            inside &= (frame[name] <= hi).fillna(False)
    groups = frame[inside].groupby(color, observed=True)
    weights = groups.size() if weight is None else groups[weight].sum()
    return weights[weights > 0]


def entropy_in(frame, box, weight=None, color="c"):
    weights = weights_in(frame, box, weight, color)
    return stats.entropy(weights.to_numpy(float), base=2) if len(weights) else np.nan


def close(expected):
    return pytest.approx(expected, abs=1e-9, rel=1e-9, nan_ok=True)
