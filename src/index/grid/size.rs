//! The size of a grid before it is built, so that memory can be shared out and limits kept.

use crate::index::rank_map::RankMap;

/// The numbers from which the size of a grid can be worked out, for any number of blocks.
#[derive(Clone, Copy, Debug)]
pub(in crate::index) struct GridDimensions {
    pub(in crate::index) coordinates: usize,
    /// The number of rows that were ranked, of which `rows` are in the grid.
    pub(in crate::index) universe: usize,
    pub(in crate::index) rows: usize,
    pub(in crate::index) colors: usize,
    /// The bytes of one color's total. Only weights that are held in units take 8.
    pub(in crate::index) cell_bytes: usize,
    /// Whether each row has a weight, which takes as many bytes as a total does.
    pub(in crate::index) has_amounts: bool,
}

impl GridDimensions {
    /// The heap memory with this many blocks per coordinate.
    pub(in crate::index) fn bytes(&self, blocks: usize) -> usize {
        let amount_bytes = if self.has_amounts { self.cell_bytes } else { 0 };
        let row_bytes = 2 + 4 * (self.coordinates - 1) + amount_bytes;
        // A map is free only for a grid that holds every row. Weights in units may be split into
        // layers, none of which does, so 1 is added to the universe to make their map count.
        let may_have_layers = self.cell_bytes == 8;
        let map = RankMap::bytes_for(self.rows, self.universe + usize::from(may_have_layers));
        let nodes = if blocks > 1 { blocks.saturating_pow(self.coordinates as u32) } else { 0 };
        nodes
            .saturating_mul(self.node_bytes())
            .saturating_add(self.coordinates * (self.rows * row_bytes + map))
    }

    /// The bytes of one node: each color's total, and a count of rows.
    pub(in crate::index) fn node_bytes(&self) -> usize {
        self.colors * self.cell_bytes + 4
    }
}
