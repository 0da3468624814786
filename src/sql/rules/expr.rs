//! The helpers that several rules share, most of which find our functions in an expression or a plan.

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result};
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::expr::WindowFunctionDefinition;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{AggregateUDFImpl, Expr, LogicalPlan};

use crate::sql::functions::{BoxFunction, BucketTable, EntropyFunction, RangeFunction};

/// The function and arguments of a call to an aggregate of type `T`, over a group or a window.
pub(super) fn call_of<T: AggregateUDFImpl>(expr: &Expr) -> Option<(&T, &[Expr])> {
    let (function, arguments) = match expr {
        Expr::Alias(alias) => return call_of(&alias.expr),
        Expr::AggregateFunction(call) => (&call.func, &call.params.args),
        Expr::WindowFunction(call) => match &call.fun {
            WindowFunctionDefinition::AggregateUDF(function) => (function, &call.params.args),
            WindowFunctionDefinition::WindowUDF(_) => return None,
        },
        _ => return None,
    };
    Some((function.inner().downcast_ref()?, arguments))
}

/// Whether this is a call to an entropy aggregate, such as `shannon_entropy`, or to a `range_`
/// function.
pub(super) fn is_entropy_call(expr: &Expr) -> bool {
    call_of::<EntropyFunction>(expr).is_some() || call_of::<RangeFunction>(expr).is_some()
}

/// Whether this is a call to one of the `box_` functions.
pub(crate) fn is_box_call(expr: &Expr) -> bool {
    matches!(expr, Expr::ScalarFunction(call) if call.func.inner().is::<BoxFunction>())
}

/// Whether a plan or any of its subqueries calls an entropy aggregate, a `range_` or `box_` function,
/// `entropy_partition` or `entropy_grid`.
pub(super) fn calls_our_functions(plan: &LogicalPlan) -> Result<bool> {
    Ok(has_expression(plan, |expr| is_entropy_call(expr) || is_box_call(expr))?
        || scans_buckets(plan)?)
}

/// Whether a plan or any of its subqueries reads the buckets of a partition or a grid.
fn scans_buckets(plan: &LogicalPlan) -> Result<bool> {
    let search = plan.apply_with_subqueries(|node| {
        let is_found = matches!(node, LogicalPlan::TableScan(scan)
            if source_as_provider(&scan.source).is_ok_and(|table| table.is::<BucketTable>()));
        Ok(if is_found { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
    });
    Ok(search? == TreeNodeRecursion::Stop)
}

/// Whether any part of any expression in a plan or its subqueries passes a test.
pub(super) fn has_expression(plan: &LogicalPlan, test: impl Fn(&Expr) -> bool) -> Result<bool> {
    let search = plan.apply_with_subqueries(|node| {
        node.apply_expressions(|expr| {
            let is_found = expr.exists(|part| Ok(test(part)))?;
            Ok(if is_found { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
        })
    });
    Ok(search? == TreeNodeRecursion::Stop)
}

/// Gives each expression the qualifier and name of the column at its position in `schema`. A projection
/// of them can then take the place of a plan that has that schema.
pub(crate) fn with_names_of(exprs: impl IntoIterator<Item = Expr>, schema: &DFSchema) -> Vec<Expr> {
    let columns = exprs.into_iter().zip(schema.iter());
    columns
        .map(|(expr, (table, field))| expr.alias_qualified(table.cloned(), field.name()))
        .collect()
}

/// The name of a column in a table that stands in for a plan, where the plan calls the column `name`.
///
/// The two names must differ. When DataFusion pushes a struct's field down, it lists both columns in
/// one projection, and fails if they have the same name.
pub(super) fn inner_name(name: &str) -> String {
    format!("value of {name}")
}

/// Whether an expression may have another value from one row to the next, and so is not a constant.
pub(super) fn varies_by_row(expr: &Expr) -> bool {
    expr.any_column_refs() || expr.contains_outer() || expr.is_volatile()
}

/// Whether this expression is itself a subquery, of any kind. Its operands are not searched.
pub(crate) fn is_subquery(expr: &Expr) -> bool {
    matches!(
        expr,
        Expr::Exists(_) | Expr::InSubquery(_) | Expr::ScalarSubquery(_) | Expr::SetComparison(_)
    )
}

/// Rewrites each of a node's expressions, and has it keep the name of its column.
pub(super) fn map_keeping_names(
    node: LogicalPlan,
    rewrite: impl Fn(Expr) -> Result<Transformed<Expr>>,
) -> Result<Transformed<LogicalPlan>> {
    let names = NamePreserver::new(&node);
    let of_column = |expr: Expr| {
        let name = names.save(&expr);
        Ok(rewrite(expr)?.update_data(|expr| name.restore(expr)))
    };
    // Each key of a grouping set is a column by itself.
    node.map_expressions(|expr| match expr {
        Expr::GroupingSet(_) => expr.map_children(of_column),
        _ => of_column(expr),
    })
}
