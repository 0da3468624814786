//! One `range_` call: its arguments, the index that it means, and its long form.

use std::sync::Arc;

use datafusion::common::tree_node::TreeNode;
use datafusion::common::{Column, DFSchema, Result, plan_datafusion_err, plan_err};
use datafusion::functions::core::r#struct;
use datafusion::logical_expr::type_coercion::binary::comparison_coercion;
use datafusion::logical_expr::{AggregateUDFImpl, Expr, ExprSchemable};
use datafusion::optimizer::analyzer::type_coercion::TypeCoercionRewriter;

use super::lineage::Lineage;
use crate::lookup::Definition;
use crate::sql::catalog::CREATE_SYNTAX;
use crate::sql::functions::{RangeFunction, string_literal};

/// The arguments of a `range_` call, by role.
pub(super) struct RangeCall<'a> {
    function: &'a RangeFunction,
    index: Option<&'a str>,
    constants: &'a [Expr],
    bounds: &'a [Expr],
}

impl<'a> RangeCall<'a> {
    /// Bounds come in pairs, so a leading string is an index's name just when it is left over.
    pub(super) fn new(function: &'a RangeFunction, arguments: &'a [Expr]) -> Result<Self> {
        let family = function.family;
        let index = arguments
            .first()
            .and_then(string_literal)
            .filter(|_| (arguments.len() + family.constant_count()) % 2 == 1);
        let rest = &arguments[usize::from(index.is_some())..];
        let (constants, bounds) = rest.split_at(family.constant_count().min(rest.len()));
        let varies =
            |expr: &Expr| expr.any_column_refs() || expr.contains_outer() || expr.is_volatile();
        let name = function.name();
        if bounds.iter().any(varies) {
            let (scalar, order) = (name.replace("range", "box"), family.usage());
            return plan_err!(
                "{name} takes constant bounds: for a box per row, write {scalar}('index', {order}lo, hi, ...)"
            );
        }
        if constants.iter().any(varies) {
            return Err(family.not_constant(name));
        }
        Ok(Self { function, index, constants, bounds })
    }

    /// The one of `indexes`, which are those of `scope`, that fits this call.
    pub(super) fn choose<T>(
        &self,
        indexes: Vec<(Arc<Definition>, T)>,
        scope: &str,
    ) -> Result<(Arc<Definition>, T)> {
        let name = self.function.name();
        let usage = |indexes: &[(Arc<Definition>, T)]| {
            let order = self.function.family.usage();
            let calls = indexes.iter().map(|(index, _)| {
                format!("{name}('{}', {order}{})", index.name(), index.bounds_usage())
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
        // A name with an odd number of bounds after it looks like another argument.
        let misread = named.iter().any(|(index, _)| {
            self.constants.first().or(self.bounds.first()).and_then(string_literal)
                == Some(index.name())
        });
        let fits =
            |index: &Definition| !misread && 2 * index.coordinates.len() == self.bounds.len();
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

    /// The arguments of the plain aggregate, and the conditions of its filter.
    pub(super) fn spell_out(
        &self,
        index: &Definition,
        lineage: &Lineage,
        schema: &DFSchema,
    ) -> Result<(Vec<Expr>, Vec<Expr>)> {
        let column = |position: &usize| {
            let found: Option<&Column> = lineage.columns.get(position);
            found.cloned().map(Expr::Column).ok_or_else(|| {
                let table = lineage.scan.source.schema();
                let (name, column) = (self.function.name(), table.field(*position).name());
                plan_datafusion_err!("{name} needs column \"{column}\" of index \"{}\": select it in the view or subquery", index.name())
            })
        };
        let mut colors = index.color.iter().map(column).collect::<Result<Vec<_>>>()?;
        let color = if colors.len() == 1 { colors.remove(0) } else { r#struct().call(colors) };
        let weight = index.weight.as_ref().map(column).transpose()?;
        let sides = index.coordinates.iter().zip(self.bounds.as_chunks().0);
        let within = sides.map(|(position, [lo, hi])| between(&column(position)?, lo, hi, schema));
        Ok((
            self.constants.iter().cloned().chain([color]).chain(weight).collect(),
            within.collect::<Result<_>>()?,
        ))
    }
}

/// `column BETWEEN lo AND hi`, coerced as the analyzer would have. With placeholders it still will.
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
