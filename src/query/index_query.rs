//! An aggregate query in the terms of indexes: what it selects, how it groups, and what it measures.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::Expr;

use super::selection::Selection;
use crate::lookup::Definition;
use crate::measure::{Divergence, Diversity, Order, Tolerance};

/// What an aggregate function computes over the rows of a group.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Measure {
    /// An entropy, or a measure that follows from entropies. It is exact unless it has a tolerance.
    Diversity { diversity: Diversity, tolerance: Option<Tolerance> },
    /// `divergence`. The measure's own selection is side P, and that at the place `q` is side Q. Both are
    /// of one index.
    Divergence { method: Divergence, q: usize },
    /// `count(*)`.
    Rows,
    /// `count(*)` above a left join, where an input row that selects nothing still makes one row.
    RowsOrOne,
    /// `count(color)`, which leaves out the rows whose color is NULL.
    ColoredRows,
    /// `count(DISTINCT color)`.
    Colors,
    /// `sum(weight)`.
    Weight,
    /// The weight of the rows that have a color, which is what an entropy is taken over.
    WeightOfColors,
}

impl Measure {
    /// Whether it is one of this crate's own functions, such as an entropy or a divergence, and not
    /// a count or a sum.
    pub(crate) fn is_statistic(self) -> bool {
        matches!(self, Self::Diversity { .. } | Self::Divergence { .. })
    }

    /// The orders of the entropies that it follows from.
    pub(crate) fn orders(&self) -> &[Order] {
        match self {
            Self::Diversity { diversity, .. } => diversity.orders(),
            _ => &[],
        }
    }

    /// Whether it counts rows, which an index can do for each color only if it has no weight.
    pub(crate) fn counts_rows(self) -> bool {
        matches!(self, Self::Rows | Self::RowsOrOne | Self::ColoredRows)
    }
}

/// One divergence of a query.
#[derive(Clone, Copy)]
pub(super) struct Comparison {
    /// Its place among the measures.
    pub(super) place: usize,
    pub(super) method: Divergence,
    /// The places of the selections of side P and of side Q.
    pub(super) sides: [usize; 2],
}

/// One expression of a `GROUP BY`, by what it reads.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Key {
    /// It reads only the input.
    Input(Expr),
    /// It reads only coordinates, or nothing at all.
    Coordinates(Expr),
    /// It reads only the color. Then each column of the color must be a key too.
    Color(Expr),
}

impl Key {
    pub(crate) fn expr(&self) -> &Expr {
        let (Self::Input(expr) | Self::Coordinates(expr) | Self::Color(expr)) = self;
        expr
    }
}

/// A query that indexes can answer.
#[derive(Clone, Debug)]
pub(crate) struct IndexQuery {
    pub(crate) keys: Vec<Key>,
    /// Each measure, with the place in `selections` of the rows that it measures.
    pub(crate) measures: Vec<(Measure, usize)>,
    /// The distinct sets of rows that are measured. If there are keys, the first selection is that
    /// of the `WHERE` alone, and decides which groups there are. If a key reads the color, all the
    /// selections are of one index.
    pub(crate) selections: Vec<Selection>,
    /// Whether an input row that selects nothing still has a group, as under a left join. Then every
    /// key is of the input.
    pub(crate) keeps_every_input: bool,
    /// The columns of the answer: the keys, and then the measures.
    pub(crate) schema: SchemaRef,
    /// The settings that its expressions are evaluated with.
    pub(crate) options: Arc<ConfigOptions>,
}

impl IndexQuery {
    /// The distinct expressions that it needs from each input row. The input must have one column for
    /// each, in this order.
    pub(crate) fn inputs(&self) -> Vec<&Expr> {
        let keys = self.keys.iter().filter_map(|key| match key {
            Key::Input(expr) => Some(expr),
            _ => None,
        });
        let mut inputs = Vec::new();
        for input in keys.chain(self.selections.iter().flat_map(Selection::inputs)) {
            if !inputs.contains(&input) {
                inputs.push(input);
            }
        }
        inputs
    }

    /// The distinct indexes that it uses, in the order of their first selections.
    pub(crate) fn indexes(&self) -> Vec<&Arc<Definition>> {
        let mut indexes: Vec<&Arc<Definition>> = Vec::new();
        for selection in &self.selections {
            if !indexes.iter().any(|known| Arc::ptr_eq(known, &selection.index)) {
                indexes.push(&selection.index);
            }
        }
        indexes
    }

    /// The keys that read only coordinates.
    pub(super) fn coordinate_keys(&self) -> Vec<&Expr> {
        let keys = self.keys.iter().filter_map(|key| match key {
            Key::Coordinates(expr) => Some(expr),
            _ => None,
        });
        keys.collect()
    }

    /// The places, among the keys and so in `schema`, of the keys that pass a test.
    pub(super) fn key_places(&self, test: impl Fn(&Key) -> bool) -> Vec<usize> {
        (0..self.keys.len()).filter(|&place| test(&self.keys[place])).collect()
    }

    /// Whether the answer has a row for each color of each group.
    pub(crate) fn is_by_color(&self) -> bool {
        self.keys.iter().any(|key| matches!(key, Key::Color(_)))
    }

    /// Whether a group is left out of the answer if the first selection has no row in it.
    pub(super) fn drops_empty_groups(&self) -> bool {
        !self.keys.is_empty() && !self.keeps_every_input
    }

    /// Whether any of its measures [is a statistic](Measure::is_statistic), and not a count or a
    /// sum.
    pub(crate) fn has_statistic(&self) -> bool {
        self.measures.iter().any(|(measure, _)| measure.is_statistic())
    }

    /// Whether its indexes are in shards. Either all of them are, or none is.
    pub(crate) fn is_in_shards(&self) -> bool {
        self.selections[0].index.spec.shards.is_some()
    }

    /// The measures that read only the selection at one place, each with its place among all the
    /// measures. A divergence reads two selections, and so is left out.
    pub(super) fn measures_of(&self, selection: usize) -> Vec<(usize, Measure)> {
        let all = self.measures.iter().copied().enumerate();
        let own = all.filter(|&(_, (measure, of))| {
            of == selection && !matches!(measure, Measure::Divergence { .. })
        });
        own.map(|(place, (measure, _))| (place, measure)).collect()
    }

    /// The place of the selection that a [`Measure::RowsOrOne`] counts, if the query has such a measure.
    /// The caller then has to find out which input rows match no row of that selection.
    pub(super) fn selection_to_match(&self) -> Option<usize> {
        let mut measures = self.measures.iter();
        measures.find(|(measure, _)| matches!(measure, Measure::RowsOrOne)).map(|&(_, at)| at)
    }

    /// The divergences among the measures.
    pub(super) fn comparisons(&self) -> impl Iterator<Item = Comparison> {
        self.measures.iter().enumerate().filter_map(|(place, &(measure, p))| match measure {
            Measure::Divergence { method, q } => Some(Comparison { place, method, sides: [p, q] }),
            _ => None,
        })
    }

    /// Whether there are no groups, and each selection is one box whose bounds are constants.
    pub(crate) fn is_of_single_boxes(&self) -> bool {
        self.keys.is_empty() && self.selections.iter().all(Selection::is_one_box)
    }
}
