//! Finds the names under which a plan's output shows the columns of the tables below it.
//!
//! An index knows its columns by their positions in its table, but a `range_` call may be above views,
//! aliases and joins that rename or drop them. So each column is tracked upward from its scan.

use std::collections::BTreeMap;

use datafusion::common::Column;
use datafusion::logical_expr::{Expr, LogicalPlan, TableScan};

/// One scan, and those of its table's columns that reach the output unchanged.
pub(super) struct Lineage<'a> {
    pub(super) scan: &'a TableScan,
    /// The output column for each position in the table's schema that has one.
    pub(super) columns: BTreeMap<usize, Column>,
}

/// The lineage of each scan whose rows reach the output of `plan`, through nodes such as projections,
/// filters and joins. Scans below a node that makes rows of its own, such as a union or an aggregate,
/// are left out.
pub(super) fn lineages(plan: &LogicalPlan) -> Vec<Lineage<'_>> {
    match plan {
        LogicalPlan::TableScan(scan) => {
            let position =
                |at: usize| scan.projection.as_ref().map_or(at, |projection| projection[at]);
            let outputs = 0..plan.schema().fields().len();
            let columns = outputs.map(|at| (position(at), output_column(plan, at))).collect();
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
            let below = plan.inputs().into_iter().flat_map(lineages);
            below.map(|lineage| lineage.through(plan)).collect()
        }
        _ => Vec::new(),
    }
}

impl Lineage<'_> {
    /// Turns a lineage in one of the inputs of `plan` into the lineage in its output.
    fn through(self, plan: &LogicalPlan) -> Self {
        let mut columns = BTreeMap::new();
        for (position, column) in self.columns {
            if let Some(output) = name_in_output(plan, &column) {
                columns.insert(position, output);
            }
        }
        Self { scan: self.scan, columns }
    }
}

/// What `plan` calls a column of its input, or `None` if it does not pass that column on.
fn name_in_output(plan: &LogicalPlan, column: &Column) -> Option<Column> {
    let at = match plan {
        LogicalPlan::SubqueryAlias(alias) => alias.input.schema().maybe_index_of_column(column)?,
        LogicalPlan::Projection(projection) => {
            projection.expr.iter().position(|expr| is_column(expr, column))?
        }
        _ => return plan.schema().has_column(column).then(|| column.clone()),
    };
    Some(output_column(plan, at))
}

fn output_column(plan: &LogicalPlan, at: usize) -> Column {
    Column::from(plan.schema().qualified_field(at))
}

/// Whether `expr` is just `column`, with or without its qualifier, under any aliases.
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
