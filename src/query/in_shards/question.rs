//! What the shards of one index are asked: a query, together with the rows of its input.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::{Expr, lit};

use crate::lookup::Definition;
use crate::query::cost::Alternative;
use crate::query::index_query::IndexQuery;
use crate::query::input::place_of_input;
use crate::query::places::find_or_push;
use crate::query::selection::Selection;

/// A query of one index, with all that a shard needs to find its boxes.
#[derive(Clone, Debug)]
pub(crate) struct Question {
    /// Each of its input expressions has been replaced by an [`input_column`].
    pub(crate) query: IndexQuery,
    pub(super) input: RecordBatch,
    /// The number of each input row's key.
    pub(super) keys_of_rows: Vec<u32>,
    /// The selections that are the same in every group, and so are looked up only once. Each is a side of a
    /// divergence, and nothing else.
    pub(super) shared: Vec<usize>,
    /// The coordinates of text for which numbers or dates were written as text bounds. Each shard
    /// has to check that all of its values of these have one form.
    pub(super) text_axes: Vec<usize>,
    /// The other way to answer, which each shard compares the time of its lookups with.
    pub(super) alternative: Alternative,
}

/// What shards have to find out about one selection in each group.
#[derive(Clone, Copy)]
pub(super) struct SelectionNeeds {
    /// The total of each color.
    pub(super) colors: bool,
    /// The numbers of rows.
    pub(super) counts: bool,
    /// Whether it has any row at all.
    pub(super) presence: bool,
}

/// The expression that stands in a [`Question`] for the column at one place of its input.
///
/// The input has been evaluated by now, so an input expression only has to tell its column from the
/// others. The original may be a subquery, which could not be sent to an executor. This one is the
/// place as a literal, and is never evaluated.
pub(super) fn input_column(place: usize) -> Expr {
    lit(place as u64)
}

/// Gathers the columns that some selections read, each once.
#[derive(Default)]
pub(super) struct InputColumns(Vec<ArrayRef>);

impl InputColumns {
    /// Adds a column, unless an equal one is there, and returns the [`input_column`] that stands
    /// for it.
    pub(super) fn add(&mut self, column: &ArrayRef) -> Expr {
        input_column(find_or_push(&mut self.0, Arc::clone(column)))
    }

    /// Adds the columns that a selection reads, and returns the selection with an [`input_column`]
    /// in the place of each of its input expressions. `columns` has the values of each of `inputs`.
    pub(super) fn rebind(
        &mut self,
        selection: &Selection,
        inputs: &[&Expr],
        columns: &[ArrayRef],
    ) -> Selection {
        let mut selection = selection.clone();
        let bounds = selection.sides.iter_mut().map(|(_, bound)| bound);
        for input in bounds.chain(&mut selection.input_tests) {
            *input = self.add(&columns[place_of_input(inputs, input)]);
        }
        selection
    }

    pub(super) fn into_columns(self) -> Vec<ArrayRef> {
        self.0
    }
}

impl Question {
    pub(crate) fn index(&self) -> &Arc<Definition> {
        &self.query.selections[0].index
    }

    /// Has its expressions evaluated with these settings.
    pub(crate) fn with_options(mut self, options: &Arc<ConfigOptions>) -> Self {
        self.query.options = Arc::clone(options);
        self
    }

    /// Tells it how many rows the shards that it touches have on average.
    pub(crate) fn with_mean_shard_rows(mut self, rows: usize) -> Self {
        if let Alternative::Scan { mean_shard_rows, .. } = &mut self.alternative {
            *mean_shard_rows = rows;
        }
        self
    }

    /// The [`input_column`] of each column of the input.
    pub(super) fn inputs(&self) -> Vec<Expr> {
        (0..self.input.num_columns()).map(input_column).collect()
    }

    /// Whether any of its answers follows from the totals of colors.
    pub(crate) fn needs_colors(&self) -> bool {
        (0..self.query.selections.len()).any(|at| self.needs(at).colors)
    }

    pub(super) fn needs(&self, at: usize) -> SelectionNeeds {
        let query = &self.query;
        let selection = &query.selections[at];
        let measures = query.measures_of(at);
        let is_compared = query.comparisons().any(|comparison| comparison.sides.contains(&at));
        // A weighted index cannot count the rows of some colors, so only their totals show that there are any.
        let cannot_count = selection.tests_color() && selection.index.weight.is_some();
        SelectionNeeds {
            colors: query.is_by_color()
                || is_compared
                || cannot_count
                || measures.iter().any(|(_, measure)| !measure.counts_rows()),
            counts: query.is_by_color()
                || measures.iter().any(|(_, measure)| measure.counts_rows()),
            presence: at == 0 && query.drops_empty_groups(),
        }
    }
}
