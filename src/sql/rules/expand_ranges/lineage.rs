//! Under which names a plan's output shows the columns of the tables below it.

use std::collections::BTreeMap;

use datafusion::common::Column;
use datafusion::logical_expr::{Expr, LogicalPlan, TableScan};

/// One scan, and those of its table's columns that reach the output unchanged.
pub(super) struct Lineage<'a> {
    pub(super) scan: &'a TableScan,
    /// By position in the table.
    pub(super) columns: BTreeMap<usize, Column>,
}

/// The scans whose rows make up the rows of `plan`.
pub(super) fn lineages(plan: &LogicalPlan) -> Vec<Lineage<'_>> {
    let output = |at: usize| Column::from(plan.schema().qualified_field(at));
    let rename = |column: &Column| match plan {
        LogicalPlan::SubqueryAlias(alias) => {
            alias.input.schema().maybe_index_of_column(column).map(output)
        }
        LogicalPlan::Projection(projection) => {
            projection.expr.iter().position(|expr| is_column(expr, column)).map(output)
        }
        _ => plan.schema().has_column(column).then(|| column.clone()),
    };
    match plan {
        LogicalPlan::TableScan(scan) => {
            let position =
                |at: usize| scan.projection.as_ref().map_or(at, |projection| projection[at]);
            let columns =
                (0..plan.schema().fields().len()).map(|at| (position(at), output(at))).collect();
            vec![Lineage { scan, columns }]
        }
        LogicalPlan::SubqueryAlias(_)
        | LogicalPlan::Projection(_)
        | LogicalPlan::Filter(_)
        | LogicalPlan::Sort(_)
        | LogicalPlan::Limit(_)
        | LogicalPlan::Distinct(_)
        | LogicalPlan::Repartition(_)
        | LogicalPlan::Window(_)
        | LogicalPlan::Join(_) => {
            let renamed =
                plan.inputs().into_iter().flat_map(lineages).map(|Lineage { scan, columns }| {
                    let columns = columns
                        .into_iter()
                        .filter_map(|(position, column)| Some((position, rename(&column)?)));
                    Lineage { scan, columns: columns.collect() }
                });
            renamed.collect()
        }
        _ => Vec::new(),
    }
}

fn is_column(expr: &Expr, column: &Column) -> bool {
    match expr {
        Expr::Alias(alias) => is_column(&alias.expr, column),
        Expr::Column(named) => {
            named.name == column.name
                && (named.relation.is_none() || named.relation == column.relation)
        }
        _ => false,
    }
}
