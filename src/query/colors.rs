//! Tests of the color, which are evaluated once for each color and not for each row.

use datafusion::arrow::array::{Array, ArrayRef, new_null_array};
use datafusion::arrow::buffer::BooleanBuffer;

use super::decline::Decline;
use super::evaluator::Evaluator;
use super::index_query::IndexQuery;
use super::selection::Selection;
use super::zeros::{may_have_float_zero, sign_is_unknown, tells_zeros_apart};
use crate::index::GroupTotals;
use crate::lookup::{Definition, UpdatableIndex, color_columns};

/// Which colors a selection keeps.
#[derive(Debug)]
pub(super) struct ColorFilter {
    /// Whether each color is kept, by its number, or `None` if all are.
    pub(super) colors: Option<BooleanBuffer>,
    /// Whether the rows whose color is NULL are kept.
    pub(super) keeps_null: bool,
}

impl ColorFilter {
    pub(super) fn new(
        query: &IndexQuery,
        selection: &Selection,
        index: &UpdatableIndex,
    ) -> Result<Self, Decline> {
        if !selection.tests_color() {
            return Ok(Self { colors: None, keeps_null: true });
        }
        let definition = &selection.index;
        let evaluator = Evaluator::new(&definition.schema, &definition.color, &query.options)?;
        let tests: Vec<_> = selection.color_tests.iter().collect();
        let values = index.color_values()?;
        let columns = color_columns(definition, &values);
        check_zeros(definition, &columns, |name| {
            tests.iter().any(|test| tells_zeros_apart(test, name, &evaluator))
        })?;
        let passes = evaluator.passes(&tests, &evaluator.batch(&columns, values.len())?)?;
        // A joint color is never NULL, even where all of its columns are.
        let keeps_null = definition.color.len() == 1 && {
            let null_color = evaluator.batch(&[new_null_array(values.data_type(), 1)], 1)?;
            evaluator.passes(&tests, &null_color)?.value(0)
        };
        let colors = (passes.true_count() < passes.len()).then(|| passes.values().clone());
        Ok(Self { colors, keeps_null })
    }

    /// Takes the colors that are not kept out of some totals, in place.
    pub(super) fn apply<'a>(&self, totals: GroupTotals<'a>) -> GroupTotals<'a> {
        let Some(kept) = &self.colors else { return totals };
        let GroupTotals { group, colors, weights } = totals;
        let mut len = 0;
        for at in 0..colors.len() {
            let color = colors[at];
            colors[len] = color;
            weights[len] = weights[at];
            len += usize::from(kept.value(color as usize));
        }
        GroupTotals { group, colors: &mut colors[..len], weights: &mut weights[..len] }
    }
}

/// Declines a query that can tell -0.0 from 0.0 in a column of the color that has a zero. `columns`
/// has the values of all the colors. `tells_apart` gets the name of a column, and says whether the
/// query treats the two zeros differently in it.
pub(super) fn check_zeros(
    definition: &Definition,
    columns: &[ArrayRef],
    tells_apart: impl Fn(&str) -> bool,
) -> Result<(), Decline> {
    for (&position, values) in definition.color.iter().zip(columns) {
        let field = definition.schema.field(position);
        // DataFusion tells the two apart in all that it does with an encoded column.
        let is_encoded = field.data_type() != values.data_type();
        if (is_encoded || tells_apart(field.name())) && may_have_float_zero(values)? {
            return Err(sign_is_unknown(field.name()));
        }
    }
    Ok(())
}
