//! Reads one `range_` call: its arguments, the index that it means, and its long form.
//!
//! A call is `range_...([index,] constants..., lo, hi, ...)`. The index's name may be left out where only
//! one index has that number of coordinates, so most of the work is to choose an index, or to say why
//! none fits.

use std::sync::Arc;

use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, Result, plan_err};
use datafusion::functions::core::r#struct;
use datafusion::logical_expr::type_coercion::binary::comparison_coercion;
use datafusion::logical_expr::{AggregateUDFImpl, Expr, ExprSchemable};
use datafusion::optimizer::analyzer::type_coercion::TypeCoercionRewriter;

use super::lineage::Lineage;
use crate::lookup::Definition;
use crate::sql::catalog::CREATE_SYNTAX;
use crate::sql::functions::{RangeFunction, string_literal};
use crate::sql::rules::expr::varies_by_row;

/// The arguments of a `range_` call, by role.
pub(super) struct RangeCall<'a> {
    function: &'a RangeFunction,
    /// The name of the index, if the call gives one.
    index: Option<&'a str>,
    /// The tolerance and the order, where the function takes them.
    constants: &'a [Expr],
    /// A lower and an upper bound for each coordinate. [`Self::choose`] checks their number.
    bounds: &'a [Expr],
}

/// The parts of the plain aggregate that a `range_` call stands for.
pub(super) struct LongForm {
    /// The call's constants, the index's color, and its weight if it has one.
    pub(super) arguments: Vec<Expr>,
    /// One `BETWEEN` for each coordinate, for the aggregate's `FILTER`.
    pub(super) conditions: Vec<Expr>,
}

impl<'a> RangeCall<'a> {
    /// Splits a call's arguments by role, and checks that none of them varies from row to row.
    pub(super) fn new(function: &'a RangeFunction, arguments: &'a [Expr]) -> Result<Self> {
        let family = function.family;
        // Bounds come in pairs. So a leading string is an index's name only if an odd number of
        // arguments is left once the constants are set aside.
        let has_room_for_name = (arguments.len() + family.constant_count()) % 2 == 1;
        let index =
            if has_room_for_name { arguments.first().and_then(string_literal) } else { None };
        let rest = &arguments[usize::from(index.is_some())..];
        let (constants, bounds) = rest.split_at(family.constant_count().min(rest.len()));
        let name = function.name();
        if bounds.iter().any(varies_by_row) {
            let box_function = name.replace("range", "box");
            let usage = family.usage();
            return plan_err!(
                "{name} takes constant bounds: for a box per row, write {box_function}('index', {usage}lo, hi, ...)"
            );
        }
        if constants.iter().any(varies_by_row) {
            return Err(family.not_constant(name));
        }
        Ok(Self { function, index, constants, bounds })
    }

    /// Picks the one of `indexes` that fits this call, or says why there is not exactly one.
    ///
    /// Each index comes with a `T` that the caller wants back. `scope` says where the indexes were
    /// looked for, in the words of an error message.
    pub(super) fn choose<T>(
        &self,
        indexes: Vec<(Arc<Definition>, T)>,
        scope: &str,
    ) -> Result<(Arc<Definition>, T)> {
        let name = self.function.name();
        let usage = |indexes: &[(Arc<Definition>, T)]| {
            let constants = self.function.family.usage();
            let calls = indexes.iter().map(|(index, _)| {
                format!("{name}('{}', {constants}{})", index.name(), index.bounds_usage(""))
            });
            calls.collect::<Vec<_>>().join(" or ")
        };
        if indexes.is_empty() {
            return plan_err!(
                "{name} needs an index, and {scope} has no indexed table outside a UNION or GROUP BY: select from one, or make one with {CREATE_SYNTAX}"
            );
        }
        let (named, others): (Vec<_>, Vec<_>) = indexes
            .into_iter()
            .partition(|(index, _)| self.index.is_none_or(|name| name == index.name()));
        if let (Some(index), []) = (self.index, &named[..]) {
            return plan_err!(
                "{scope} has no index \"{index}\", or {name} has the wrong number of bounds: write {}",
                usage(&others)
            );
        }
        // If an index's name is followed by an odd number of bounds, `new` has taken the name for a
        // constant or a bound. No index fits such a call.
        let is_name_misread = named.iter().any(|(index, _)| {
            self.constants.first().or(self.bounds.first()).and_then(string_literal)
                == Some(index.name())
        });
        let fits = |index: &Definition| {
            !is_name_misread && 2 * index.coordinates.len() == self.bounds.len()
        };
        let (mut fitting, others): (Vec<_>, Vec<_>) =
            named.into_iter().partition(|(index, _)| fits(index));
        match &fitting[..] {
            [_] => Ok(fitting.remove(0)),
            [] => plan_err!(
                "{name} has the wrong number of bounds, or an index name that is not a literal: write {}",
                usage(&others)
            ),
            [(a, _), (b, _)] if Arc::ptr_eq(a, b) => {
                plan_err!(
                    "{scope} has the table of index \"{}\" twice: write shannon_entropy(color) FILTER (WHERE ...) to say which",
                    a.name()
                )
            }
            _ => plan_err!("several indexes fit {name}, so name one: write {}", usage(&fitting)),
        }
    }

    /// The long form of this call on `index`, whose table's columns `lineage` finds in `schema`.
    pub(super) fn spell_out(
        &self,
        index: &Definition,
        lineage: &Lineage,
        schema: &DFSchema,
    ) -> Result<LongForm> {
        let column = |position: usize| {
            if let Some(column) = lineage.columns.get(&position) {
                return Ok(Expr::Column(column.clone()));
            }
            let table = lineage.scan.source.schema();
            plan_err!(
                "{} needs column \"{}\" of index \"{}\": select it in the view or subquery",
                self.function.name(),
                table.field(position).name(),
                index.name()
            )
        };

        let mut colors = index.color.iter().copied().map(column).collect::<Result<Vec<_>>>()?;
        let color = if colors.len() == 1 { colors.remove(0) } else { r#struct().call(colors) };
        let mut arguments = self.constants.to_vec();
        arguments.push(color);
        if let Some(weight) = index.weight {
            arguments.push(column(weight)?);
        }

        let (bounds, _) = self.bounds.as_chunks();
        let mut conditions = Vec::new();
        for (&coordinate, [lo, hi]) in index.coordinates.iter().zip(bounds) {
            conditions.push(between(&column(coordinate)?, lo, hi, schema)?);
        }
        Ok(LongForm { arguments, conditions })
    }
}

/// Builds `column BETWEEN lo AND hi`, and coerces it as the analyzer would have.
///
/// One with placeholders is left as it is, since the analyzer will see it at `EXECUTE`.
fn between(column: &Expr, lo: &Expr, hi: &Expr, schema: &DFSchema) -> Result<Expr> {
    let (between, has_placeholder) =
        column.clone().between(lo.clone(), hi.clone()).infer_placeholder_types(schema)?;
    if has_placeholder {
        return Ok(between);
    }
    let column_type = column.get_type(schema)?;
    for bound in [lo, hi] {
        let bound_type = bound.get_type(schema)?;
        if comparison_coercion(&column_type, &bound_type).is_none() {
            return plan_err!(
                "a bound of type {bound_type} does not fit coordinate {column}: cast it to {column_type}"
            );
        }
    }
    Ok(between.rewrite(&mut TypeCoercionRewriter::new(schema))?.data)
}
