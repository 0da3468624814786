"""Every question of an index, against pandas and SciPy on random frames."""

import xml.etree.ElementTree as ET

import numpy as np
import pandas as pd
import pytest
from conftest import close, entropy_in, random_box, random_frame, weights_in
from range_entropy import Index
from scipy import stats
from scipy.spatial import distance


def measures_of(weights):
    if weights.empty:
        return [np.nan] * 7
    p = weights.to_numpy(float) / weights.sum()
    shannon = stats.entropy(p, base=2)
    evenness = shannon / np.log2(len(p)) if len(p) > 1 else np.nan
    renyi = [-np.log2(p @ p), -np.log2(p.max())]
    return [shannon, *renyi, np.sqrt(p).sum() ** 2, len(p), 1 - p @ p, evenness]


@pytest.mark.parametrize("weight", [None, "w"])
@pytest.mark.parametrize("method", ["auto", "per_color"])
def test_measures_and_counts(rng, weight, method):
    frame = random_frame(rng)
    index = Index(frame, ["x", "y"], "c", weight=weight, method=method)
    for box in [random_box(rng) for _ in range(40)]:
        weights = weights_in(frame, box, weight)
        found = [
            *(index.entropy(box, alpha=alpha) for alpha in [1, 2, np.inf]),
            index.hill_number(box, alpha=0.5),
            index.richness(box),
            index.gini_simpson(box),
            index.pielou_evenness(box),
        ]
        assert all(type(value) is float for value in found)
        assert found == close(measures_of(weights)), box
        counts = index.counts(box).to_pandas()
        assert list(counts.columns) == ["c", "weight"] and counts.weight.is_monotonic_decreasing
        assert dict(zip(counts.c, counts.weight, strict=True)) == close(weights.to_dict())


@pytest.mark.parametrize("weight", [None, "w"])
def test_divergences(rng, weight):
    frame = random_frame(rng)
    index = Index(frame, ["x", "y"], "c", weight=weight)
    methods = ["jensen_shannon", "kullback_leibler", "psi", "bray_curtis", "jaccard"]
    for _ in range(40):
        boxes = random_box(rng), random_box(rng)
        sides = [weights_in(frame, box, weight) for box in boxes]
        a, b = pd.concat(sides, axis=1).fillna(0).to_numpy(float).T
        expected = [np.nan] * 5
        if a.any() and b.any():
            p, q = (np.where(side > 0, side / side.sum(), 1e-4) for side in (a, b))
            expected = [
                distance.jensenshannon(a, b, base=2) ** 2,
                stats.entropy(a, b, base=2),
                (p - q) @ np.log(p / q),
                distance.braycurtis(a, b),
                distance.jaccard(a > 0, b > 0),
            ]
        assert [index.divergence(*boxes, method=method) for method in methods] == close(expected)


def test_bounds_broadcast_into_a_raster(rng):
    frame = random_frame(rng)
    index = Index(frame, ["x", "y"], "c")
    west = np.linspace(0, 0.9, 4)
    south = np.array([[0], [10], [40]])
    boxes = {"x": (west, west + 0.2), "y": (south, None)}
    raster = index.entropy(boxes)
    assert raster.shape == (3, 4) and raster.flags.writeable
    apart = index.divergence(boxes, {"y": (0, 9)})
    counts = index.counts(boxes).to_pandas()
    for place, (row, column) in enumerate(np.ndindex(3, 4)):
        box = {"x": (west[column], west[column] + 0.2), "y": (south[row, 0], None)}
        assert raster[row, column] == close(entropy_in(frame, box))
        assert apart[row, column] == close(index.divergence(box, {"y": (0, 9)}))
        assert counts[counts.box == place].weight.sum() == weights_in(frame, box).sum()
    assert index.entropy({"x": (west[:0], 1), "y": (south, None)}).shape == (3, 0)
    assert index.entropy({"x": ([0.5], None)}).shape == (1,)


def test_more_boxes_than_one_chunk(rng):
    index = Index({"x": np.arange(50), "c": np.arange(50)}, "x", "c")
    hi = rng.integers(0, 50, 20_000)
    np.testing.assert_array_equal(index.richness({"x": (0, hi)}), hi + 1)


def test_a_joint_color_and_a_column_with_two_roles(rng):
    frame = random_frame(rng).dropna().rename(columns={"c": "weight"})
    index = Index(frame, "y", ["weight", "y"], weight="y")
    box = {"y": (3, 20)}
    assert index.entropy(box) == close(entropy_in(frame, box, "y", ["weight", "y"]))
    assert index.counts(box).column_names == ["weight", "y", "weight_"]


def test_grids_and_partitions_have_the_entropies_of_their_boxes(rng):
    frame = random_frame(rng)
    index = Index(frame, ["x", "y"], "c")
    for table, count in [(index.grid(4, 3), 12), (index.partition(5, "max_min"), 5)]:
        boxes = table.to_pandas()
        assert len(boxes) == count and boxes["rows"].sum() == len(frame.dropna(subset=["x", "y"]))
        for cell in boxes.itertuples():
            box = {"x": (cell.x_lo, cell.x_hi), "y": (cell.y_lo, cell.y_hi)}
            assert cell.entropy == close(entropy_in(frame, box))


def test_a_map_is_svg_in_which_names_stay_text(rng, tmp_path):
    frame = random_frame(rng).rename(columns={"c": "<c>"})
    picture = Index(frame, ["x", "y"], "<c>").map(measure="richness", buckets=3, cells=(4, 3))
    picture.save(tmp_path / "map.svg")
    words = "".join(ET.parse(tmp_path / "map.svg").getroot().itertext())
    assert "Richness of <c>" in words and "3 buckets" in words
    assert picture._repr_svg_() == picture.svg


def test_no_rows():
    index = Index(pd.DataFrame({"x": [1.0], "c": ["a"]})[:0], "x", "c")
    assert len(index) == 0 and np.isnan(index.entropy()) and np.isnan(index.divergence({}, {}))
    assert len(index.counts()) == len(index.grid(3)) == len(index.partition(3)) == 0
    assert index.append({"x": [1, 2], "c": ["a", "b"]}) == 2 and index.entropy() == 1
