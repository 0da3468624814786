//! One call that looks up a box for each row in shards: a `box_` function, or a subquery's [`RowLookup`].

use std::sync::Arc;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result, internal_err};
use datafusion::logical_expr::{ColumnarValue, Expr, ExprSchemable, LogicalPlan};

use super::row_lookup::RowLookup;
use crate::columns::plain_type;
use crate::lookup::Definition;
use crate::sql::functions::{BoxFunction, literal};
use crate::storage::RowLookups;
use crate::table::IndexedTable;

/// A call, with the index that it asks.
#[derive(Clone, Debug)]
pub(super) struct ShardCall {
    pub(super) expr: Expr,
    pub(super) table: IndexedTable,
    pub(super) index: Arc<Definition>,
}

impl ShardCall {
    fn of(expr: &Expr) -> Option<Self> {
        let Expr::ScalarFunction(call) = expr else { return None };
        let function = call.func.inner();
        let (table, index) = match function.downcast_ref::<BoxFunction>() {
            Some(function) => function.index_in_shards(&call.args)?,
            None => function.downcast_ref::<RowLookup>()?.index_in_shards()?,
        };
        Some(Self { expr: expr.clone(), table, index })
    }

    pub(super) fn arguments(&self) -> &[Expr] {
        match &self.expr {
            Expr::ScalarFunction(call) => &call.args,
            _ => &[],
        }
    }

    /// Whether it can be answered for any row at all, even one that the expression around it would skip.
    fn cannot_fail(&self, input: &DFSchema) -> bool {
        self.arguments().iter().all(|argument| match argument {
            // Text may have to be read as a time or a number.
            Expr::Column(_) => {
                argument.get_type(input).is_ok_and(|own| !plain_type(&own).is_string())
            }
            other => literal(other).is_some(),
        })
    }

    /// Adds this call, with the values of its `arguments`, to the lookups that will be made together.
    pub(super) fn add_to(
        &self,
        arguments: &[ColumnarValue],
        lookups: &mut RowLookups,
    ) -> Result<()> {
        if let Expr::ScalarFunction(call) = &self.expr {
            let function = call.func.inner();
            if let Some(function) = function.downcast_ref::<BoxFunction>() {
                return function.add_to(arguments, lookups);
            }
            if let Some(function) = function.downcast_ref::<RowLookup>() {
                return function.add_to(arguments, lookups);
            }
        }
        internal_err!("{} asks no shards", self.expr)
    }
}

/// The distinct calls in a node that can be answered beforehand for all the rows of its `input`.
pub(super) fn movable_calls(node: &LogicalPlan, input: &DFSchema) -> Result<Vec<ShardCall>> {
    let mut calls = Vec::new();
    node.apply_expressions(|expr| find_calls(expr, false, input, &mut calls))?;
    Ok(calls)
}

/// Adds the calls in `expr` that can be answered beforehand to `calls`.
///
/// `is_guarded` says whether the expression is evaluated only for some rows, as a branch of a
/// `CASE` is, or the argument of an aggregate that has a `FILTER`. A call that is moved is answered
/// for every row, so a guarded one is moved only if it cannot fail.
fn find_calls(
    expr: &Expr,
    is_guarded: bool,
    input: &DFSchema,
    calls: &mut Vec<ShardCall>,
) -> Result<TreeNodeRecursion> {
    if let Some(call) = ShardCall::of(expr).filter(|call| !is_guarded || call.cannot_fail(input)) {
        // Bounds such as `random()` differ from one call to the next, so two such calls cannot share an answer.
        let is_repeatable = !call.arguments().iter().any(Expr::is_volatile);
        if is_repeatable && calls.iter().all(|known| known.expr != call.expr) {
            calls.push(call);
        }
        return Ok(TreeNodeRecursion::Continue);
    }
    let has_filter = matches!(expr, Expr::AggregateFunction(call) if call.params.filter.is_some());
    let mut is_first = true;
    expr.apply_children(|operand| {
        let may_be_skipped = !std::mem::take(&mut is_first) && expr.short_circuits();
        find_calls(operand, is_guarded || has_filter || may_be_skipped, input, calls)
    })
}
