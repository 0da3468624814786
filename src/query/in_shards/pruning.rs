//! Telling from a shard's least and greatest values that a question has no row in it, so that the
//! shard need not be loaded.
//!
//! Each bound is tested alone. A bound limits only one side, so if any row passes it, then the
//! least or the greatest value does too.

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};

use super::question::Question;
use crate::columns::Axes;
use crate::index::{MAX_COORDINATES, Region, Span};
use crate::lookup::Definition;
use crate::query::conjunction::Conjunction;
use crate::query::input::place_of_input;
use crate::query::selection::Selection;

/// The input is tested this many rows at a time, since one of the first rows mostly touches the
/// shard, and then the rest need no test.
const STEP_ROWS: usize = 1024;

impl Selection {
    /// Whether it may hold any row of a shard, whatever its input. `extremes` is from [`Axes::of_extremes`].
    pub(crate) fn may_touch(&self, extremes: &Axes) -> bool {
        ShardExtent { definition: &self.index, extremes }.may_have_rows_of(self)
    }
}

impl Question {
    /// Whether it may select any row of a shard.
    pub(crate) fn may_touch(&self, extremes: &Axes) -> Result<bool> {
        let shard = ShardExtent { definition: self.index(), extremes };
        let inputs = self.inputs();
        let rows = self.input.num_rows();
        for selection in &self.query.selections {
            if !shard.may_have_rows_of(selection) {
                continue;
            }
            for start in (0..rows).step_by(STEP_ROWS) {
                let rows = self.input.slice(start, STEP_ROWS.min(rows - start));
                if shard.may_meet_any_row(selection, &inputs, &rows)? {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}

/// The least and the greatest value of each coordinate of a shard.
struct ShardExtent<'a> {
    definition: &'a Definition,
    extremes: &'a Axes,
}

impl ShardExtent<'_> {
    fn has_rows(region: &Region) -> bool {
        region.iter().all(|span| !span.is_empty())
    }

    /// Whether a row of the shard may pass those conditions of a selection that read no input.
    fn may_have_rows_of(&self, selection: &Selection) -> bool {
        self.may_meet(&selection.within)
            && selection.coordinate_tests.iter().all(|test| self.may_pass(test))
    }

    /// Whether each condition, taken alone, may hold for some row of the shard.
    fn may_meet(&self, conjunction: &Conjunction) -> bool {
        let columns = &self.definition.coordinates;
        let may_meet = |condition: &[_]| {
            !self.extremes.can_select_box(columns, condition)
                || self.extremes.region(columns, condition).as_ref().map_or(true, Self::has_rows)
        };
        !conjunction.impossible && conjunction.conditions.chunks(1).all(may_meet)
    }

    /// Whether a row may pass a test. It looks into `AND`, `OR`, `IN` and plain comparisons, and no further.
    fn may_pass(&self, test: &Expr) -> bool {
        match test {
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::And, right }) => {
                self.may_pass(left) && self.may_pass(right)
            }
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::Or, right }) => {
                self.may_pass(left) || self.may_pass(right)
            }
            Expr::InList(list) if !list.negated => {
                let is_equal = |item: &Expr| Expr::clone(&list.expr).eq(item.clone());
                list.list.iter().any(|item| self.may_pass(&is_equal(item)))
            }
            _ => Conjunction::of(test, &self.definition.schema)
                .is_none_or(|conjunction| self.may_meet(&conjunction)),
        }
    }

    /// Whether a row may lie within all the sides that any one of some input `rows` sets.
    fn may_meet_any_row(
        &self,
        selection: &Selection,
        inputs: &[Expr],
        rows: &RecordBatch,
    ) -> Result<bool> {
        let mut may_meet = vec![true; rows.num_rows()];
        for (side, bound) in &selection.sides {
            let bounds = rows.column(place_of_input(inputs, bound));
            let everything = [Span::new(0, self.extremes.rows); MAX_COORDINATES];
            let mut regions = vec![everything; rows.num_rows()];
            self.extremes.narrow(&self.definition.coordinates, side, bounds, &mut regions)?;
            for (may_meet, region) in may_meet.iter_mut().zip(&regions) {
                *may_meet &= Self::has_rows(region);
            }
        }
        Ok(may_meet.contains(&true))
    }
}
