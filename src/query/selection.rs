//! The rows that some predicates select, in the terms of one index.
//!
//! An index can use a predicate only if it reads nothing but coordinates, or nothing but the color,
//! or nothing but the input, or bounds a coordinate by a value from the input. Each kind is applied
//! in its own way, so a [`Selection`] keeps them apart.

use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};

use super::conjunction::Conjunction;
use super::decline::Decline;
use super::exprs::{CastColumn, cast_column, has_input, table_columns};
use crate::columns::{BoxSide, Condition, Test, describe_box};
use crate::lookup::Definition;

/// The rows of one index that pass all of some predicates.
#[derive(Clone, Debug)]
pub(crate) struct Selection {
    /// Only the definition is kept, so that the answer comes from the index as it is when the plan runs.
    pub(crate) index: Arc<Definition>,
    /// The box that all the rows are in.
    pub(super) within: Conjunction,
    /// Any other predicates of the coordinates.
    pub(super) coordinate_tests: Vec<Expr>,
    pub(super) color_tests: Vec<Expr>,
    /// The sides that each input row sets, each with the expression of its bound.
    pub(super) sides: Vec<(BoxSide, Expr)>,
    /// Predicates of the input alone. A row that fails one selects nothing.
    pub(super) input_tests: Vec<Expr>,
}

impl Selection {
    pub(super) fn of_all_rows(index: &Arc<Definition>) -> Self {
        Self {
            index: Arc::clone(index),
            within: Conjunction::default(),
            coordinate_tests: Vec::new(),
            color_tests: Vec::new(),
            sides: Vec::new(),
            input_tests: Vec::new(),
        }
    }

    /// Sorts `predicates` by their kinds. None may be an `AND`, and every column that they read
    /// must be a coordinate or a color of the index. `can_select_box` says whether the index can
    /// follow the casts of a condition.
    pub(crate) fn new(
        index: &Arc<Definition>,
        predicates: &[Expr],
        can_select_box: impl Fn(&[Condition]) -> bool,
    ) -> Result<Self, Decline> {
        let table = &index.schema;
        let mut selection = Self::of_all_rows(index);
        for predicate in predicates {
            let columns = table_columns(predicate, table);
            let are_among = |known: &[usize]| columns.iter().all(|column| known.contains(column));
            if has_input(predicate) && columns.is_empty() {
                selection.input_tests.push(predicate.clone());
            } else if has_input(predicate) {
                let sides = sides_of(predicate, table).filter(|sides| {
                    let BoxSide { column, casts, .. } = sides[0].0.clone();
                    can_select_box(&[Condition { column, casts, test: Test::NotNull }])
                });
                selection.sides.extend(sides.ok_or_else(|| not_a_side(predicate))?);
            } else if let Some(conjunction) = Conjunction::of(predicate, table)
                && can_select_box(&conjunction.conditions)
            {
                selection.within.extend(conjunction);
            } else if are_among(&index.coordinates) {
                selection.coordinate_tests.push(predicate.clone());
            } else if are_among(&index.color) {
                selection.color_tests.push(predicate.clone());
            } else {
                let predicate = predicate.human_display();
                return Err(Decline::Unfit(format!(
                    "{predicate} tests the color and a coordinate together"
                )));
            }
        }
        Ok(selection)
    }

    /// Whether it is one box of constants, and nothing else.
    pub(super) fn is_one_box(&self) -> bool {
        self.coordinate_tests.is_empty()
            && self.color_tests.is_empty()
            && self.inputs().next().is_none()
    }

    pub(crate) fn tests_color(&self) -> bool {
        !self.color_tests.is_empty()
    }

    /// The expressions that it needs from each input row.
    pub(super) fn inputs(&self) -> impl Iterator<Item = &Expr> {
        self.sides.iter().map(|(_, bound)| bound).chain(&self.input_tests)
    }

    /// The predicates as `EXPLAIN` shows them.
    pub(crate) fn describe(&self) -> String {
        if self.within.impossible {
            return "no rows".to_owned();
        }
        let table = &self.index.schema;
        let mut parts = Vec::new();
        if !self.within.conditions.is_empty() || self.is_one_box() {
            parts.push(describe_box(&self.within.conditions, table));
        }
        for (side, bound) in &self.sides {
            let direction = if side.is_lower { ">" } else { "<" };
            let or_equal = if side.inclusive { "=" } else { "" };
            let column = table.field(side.column).name();
            parts.push(format!("{column} {direction}{or_equal} {}", bound.human_display()));
        }
        let tests = self.coordinate_tests.iter().chain(&self.color_tests).chain(&self.input_tests);
        parts.extend(tests.map(|test| format!("({})", test.human_display())));
        parts.join(" AND ")
    }
}

impl PartialEq for Selection {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.index, &other.index)
            && self.within == other.within
            && self.coordinate_tests == other.coordinate_tests
            && self.color_tests == other.color_tests
            && self.sides == other.sides
            && self.input_tests == other.input_tests
    }
}

/// The one or two sides that a comparison between a column and an input sets.
fn sides_of(predicate: &Expr, table: &Schema) -> Option<Vec<(BoxSide, Expr)>> {
    let Expr::BinaryExpr(BinaryExpr { left, op, right }) = predicate else { return None };
    let (operand, op, bound) =
        if has_input(right) { (left, *op, right) } else { (right, op.swap()?, left) };
    let CastColumn { column, casts } = cast_column(operand, table)?;
    if bound.any_column_refs() {
        return None;
    }
    let side = |is_lower, inclusive| {
        (BoxSide { column, casts: casts.clone(), is_lower, inclusive }, Expr::clone(bound))
    };
    Some(match op {
        Operator::Gt => vec![side(true, false)],
        Operator::GtEq => vec![side(true, true)],
        Operator::Lt => vec![side(false, false)],
        Operator::LtEq => vec![side(false, true)],
        Operator::Eq => vec![side(true, true), side(false, true)],
        _ => return None,
    })
}

fn not_a_side(predicate: &Expr) -> Decline {
    Decline::Unfit(format!(
        "{} reads another table, so it must be one comparison, with a coordinate alone on one side",
        predicate.human_display()
    ))
}
