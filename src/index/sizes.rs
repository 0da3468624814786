//! The fan-outs and thresholds that decide which paths a structure takes.
//!
//! With the sizes that ship, some paths take hundreds of thousands of rows to reach. So the sizes
//! are a value, passed in through the build's settings, and tests can also run the same code with
//! sizes that reach those paths on a few hundred rows.

/// The fan-outs and thresholds of all structures. No exact answer depends on them, but for
/// rounding.
///
/// A structure keeps those that its lookups need. A saved index holds none of them, so an index
/// can be saved only if it has [`Sizes::SHIPPED`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Sizes {
    /// The shortest run that a range tree sorts by the next coordinate. Fewer rows are scanned.
    pub(super) range_tree_leaf_rows: usize,
    /// How many times longer each of a range tree's run lengths is than the next. A binary tree
    /// would hold `log2(n)^(d-1)` copies of the rows, and a wider one holds far fewer.
    pub(super) range_tree_fan_out: usize,
    /// A color tree's node has two to the power of this many children. The saved format fixes it.
    pub(super) color_tree_fan_out_bits: u32,
    /// A staircase's node with fewer colors than this has no steps, and is answered exactly.
    pub(super) min_stepped_colors: usize,
    /// The most colors in a grid of counts. Their totals for one box then fit the first-level
    /// cache, and a whole grid of rare colors fits the last-level cache.
    pub(super) max_counted_grid_colors: usize,
    /// The most colors in a grid of weights, whose totals are wider.
    pub(super) max_weighted_grid_colors: usize,
    /// An `auto` index with at least twice this many tiers answers them in up to this many groups,
    /// in parallel, so that even one box uses several cores. The number does not depend on the
    /// machine's cores, so that sums are added in the same order everywhere.
    pub(super) tier_groups: usize,
    /// `auto` samples its rare colors only if it has this many. With fewer, any sample that could
    /// keep a guarantee is most of them.
    pub(super) min_sampled_colors: usize,
    pub(super) windows: WindowThresholds,
}

/// The sizes from which a grid answers a batch in *windows*. A window is many boxes whose rows are
/// all read in one sweep, so that the boxes share what is loaded: see `grid/batch_totals.rs`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct WindowThresholds {
    /// A window must have room for this many boxes, or they would share too little.
    pub(super) min_boxes: usize,
    /// The grid must have this many rows, or they would stay in the cache anyway.
    pub(super) min_rows: u32,
}

impl Sizes {
    /// The sizes of every index outside of tests.
    pub(super) const SHIPPED: Self = Self {
        range_tree_leaf_rows: 256,
        range_tree_fan_out: 16,
        color_tree_fan_out_bits: 5,
        min_stepped_colors: 64,
        max_counted_grid_colors: 1 << 13,
        max_weighted_grid_colors: 1 << 11,
        tier_groups: 8,
        min_sampled_colors: 1 << 16,
        windows: WindowThresholds { min_boxes: 128, min_rows: 1 << 18 },
    };
}
