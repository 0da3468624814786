//! All of a query's work that depends on its indexes alone, and not on its input.
//!
//! It is done while the query is planned, since only then can the query still be left to the scan. It
//! holds ranks, so it has to be done again if an index has changed by the time that the plan runs.

use super::boxes::InputBoxes;
use super::cells::Cells;
use super::colors::{ColorFilter, check_zeros};
use super::cost::{Alternative, LookupCost, TimeBudget};
use super::decline::Decline;
use super::evaluator::Evaluator;
use super::grouping::KeyValues;
use super::index_query::{IndexQuery, Key, Measure};
use super::input::one_empty_row;
use super::output::EXACT_SUM_LIMIT;
use super::selection::Selection;
use super::zeros::tells_zeros_apart;
use crate::lookup::{IndexIdentity, UpdatableIndex, color_columns};

/// The totals of any number of boxes stay finite if all the weights add up to less than this.
const MAX_WEIGHT: f64 = 1e280;

/// A query's cells and kept colors, for one state of its indexes.
#[derive(Debug)]
pub(crate) struct Prepared {
    /// The index of each selection, as it was when this was worked out.
    indexes: Vec<IndexIdentity>,
    /// The cells of each selection.
    pub(super) cells: Vec<Cells>,
    /// The colors that each selection keeps.
    pub(super) filters: Vec<ColorFilter>,
    /// The keys of the cells of all the selections.
    pub(super) cell_keys: KeyValues,
}

impl Prepared {
    /// `indexes` has the index of each selection. The query is declined if they cannot give the scan's
    /// answer for the rows that they have, or if the `alternative` would be quicker.
    pub(crate) fn new(
        query: &IndexQuery,
        indexes: &[UpdatableIndex],
        alternative: Alternative,
    ) -> Result<Self, Decline> {
        let budget = TimeBudget::of(alternative, query, &indexes[0]);
        let competes_with_scan =
            matches!(alternative, Alternative::Scan { .. }) && !query.is_of_single_boxes();
        let mut keys = query.cell_key_numbers()?;
        let mut all_cells = Vec::new();
        let mut filters = Vec::new();
        let mut cost = LookupCost::default();
        for (at, (selection, index)) in query.selections.iter().zip(indexes).enumerate() {
            if selection.tests_color() && !budget.allows_testing(index)
                || !budget.allows_join(alternative, selection, index)
            {
                return Err(Decline::Slower);
            }
            let cells = Cells::new(query, selection, index, &mut keys, &budget)?;
            let filter = ColorFilter::new(query, selection, index)?;
            check_weights(query, at, &cells, &filter, index)?;
            check_colors(query, at, index)?;
            if competes_with_scan {
                // No input row has more boxes than one with no bounds.
                let unbounded =
                    Selection { sides: Vec::new(), input_tests: Vec::new(), ..selection.clone() };
                let boxes = InputBoxes::locate(&unbounded, &cells, index, &[], &one_empty_row()?)?;
                cost.add(query, at, &[boxes], &filter, index);
                if !cost.is_within(&budget) {
                    cost.pay_for_scan(&budget);
                    return Err(Decline::Slower);
                }
            }
            all_cells.push(cells);
            filters.push(filter);
        }
        let indexes = indexes.iter().map(UpdatableIndex::identity).collect();
        Ok(Self { indexes, cells: all_cells, filters, cell_keys: keys.finish()? })
    }

    /// Whether it was made for just these indexes, as they now are.
    pub(crate) fn is_for(&self, indexes: &[UpdatableIndex]) -> bool {
        self.indexes.iter().zip(indexes).all(|(identity, index)| *identity == index.identity())
    }
}

/// Declines a query that needs what a weighted index does not keep.
///
/// Such an index keeps only the number of the rows that weigh nothing, and neither their colors nor whether
/// their weights are 0 or NULL. Nor does it keep the weights of the rows that have no color.
fn check_weights(
    query: &IndexQuery,
    at: usize,
    cells: &Cells,
    filter: &ColorFilter,
    index: &UpdatableIndex,
) -> Result<(), Decline> {
    let definition = &query.selections[at].index;
    let Some(weight) = definition.weight.map(|column| definition.schema.field(column)) else {
        return Ok(());
    };
    let measures = query.measures_of(at);
    let sums: Vec<_> =
        measures.iter().filter(|(_, measure)| matches!(measure, Measure::Weight)).collect();
    let name = weight.name();
    let adds_totals = !query.is_of_single_boxes() || !sums.is_empty() || query.is_in_shards();
    if index.most_weight() > MAX_WEIGHT && adds_totals {
        return Err(Decline::Unfit(format!("the weights in \"{name}\" are too large to add up")));
    }
    let is_whole =
        |place: usize| query.schema.field(query.keys.len() + place).data_type().is_integer();
    if index.most_weight() >= EXACT_SUM_LIMIT && sums.iter().any(|(place, _)| is_whole(*place)) {
        return Err(Decline::Unfit(format!(
            "the sum of \"{name}\" has more digits than an index keeps"
        )));
    }

    let counts_colors = measures.iter().any(|(_, measure)| matches!(measure, Measure::Colors));
    let decides_groups_by_color =
        at == 0 && !query.keys.is_empty() && query.selections[at].tests_color();
    if sums.is_empty() && !counts_colors && !decides_groups_by_color && !query.is_by_color() {
        return Ok(());
    }
    let bounding_box = index.batch(cells.bounding_box.iter().map(|&region| vec![region]).collect());
    let weightless = index.base().ranks.weightless_rows(&bounding_box, 0);
    if weightless.colored > 0 {
        return Err(Decline::Unfit(format!(
            "the index does not keep the rows whose \"{name}\" is 0 or NULL"
        )));
    }
    if weightless.colorless > 0 && filter.keeps_null && !sums.is_empty() {
        return Err(Decline::Unfit(format!(
            "the index does not keep the \"{name}\" of rows with no color"
        )));
    }
    Ok(())
}

/// Declines a query that would list or count the color -0.0 apart from 0.0.
fn check_colors(query: &IndexQuery, at: usize, index: &UpdatableIndex) -> Result<(), Decline> {
    // `count(DISTINCT)` tells the two apart, though `GROUP BY` does not.
    let counts_colors =
        query.measures_of(at).iter().any(|(_, measure)| matches!(measure, Measure::Colors));
    let definition = &query.selections[at].index;
    let may_have_floats = definition.color_type.is_floating() || definition.color_type.is_nested();
    if !may_have_floats || !counts_colors && !query.is_by_color() {
        return Ok(());
    }
    let evaluator = Evaluator::new(&definition.schema, &definition.color, &query.options)?;
    check_zeros(definition, &color_columns(definition, &index.color_values()?), |name| {
        let tells_apart = |key: &Key| match key {
            Key::Color(expr) => tells_zeros_apart(expr, name, &evaluator),
            _ => false,
        };
        counts_colors || query.keys.iter().any(tells_apart)
    })
}
