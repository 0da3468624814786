//! Traces what an aggregate reads back to the columns of one table.
//!
//! An index knows its columns by their positions in the table. Between the scan and the aggregate,
//! aliases may rename them, and DataFusion may move a cast or a constant into a projection. So an
//! expression is carried as a [`Scoped`], which can see through those to what it really is.

use datafusion::logical_expr::{Expr, LogicalPlan, TableScan};

/// The plan below an aggregate, where that is no more than one table, projected, renamed, sorted and
/// filtered.
pub(super) struct AggregateInput<'a> {
    pub(super) scan: &'a TableScan,
    /// The node right below the aggregate.
    top: &'a LogicalPlan,
    /// Each predicate on the way down, and those inside the scan.
    filters: Vec<Scoped<'a>>,
}

/// An expression, with the plan whose output its columns refer to.
#[derive(Clone, Copy)]
pub(super) struct Scoped<'a> {
    expr: &'a Expr,
    /// It is `None` for a filter inside the scan, which may name any column of the table.
    input: Option<&'a LogicalPlan>,
    scan: &'a TableScan,
}

/// What an expression comes to, once aliases and projections are seen through.
pub(super) enum Traced<'a> {
    /// The table's column at this position.
    Column(usize),
    /// An expression that is neither a column nor an alias, and the scope of its operands.
    Other(&'a Expr, Scoped<'a>),
}

impl<'a> AggregateInput<'a> {
    /// Walks from `top` down to its scan. It is `None` if there is any other kind of node on the way,
    /// or a limit on the number of rows.
    pub(super) fn of(top: &'a LogicalPlan) -> Option<Self> {
        let mut plan = top;
        let mut filters = Vec::new();
        loop {
            plan = match plan {
                LogicalPlan::Filter(filter) => {
                    filters.push((&filter.predicate, Some(&*filter.input)));
                    &filter.input
                }
                LogicalPlan::Projection(projection) => &projection.input,
                LogicalPlan::SubqueryAlias(alias) => &alias.input,
                LogicalPlan::Sort(sort) if sort.fetch.is_none() => &sort.input,
                LogicalPlan::TableScan(scan) if scan.fetch.is_none() => {
                    filters.extend(scan.filters.iter().map(|filter| (filter, None)));
                    let filters =
                        filters.into_iter().map(|(expr, input)| Scoped { expr, input, scan });
                    return Some(Self { scan, top, filters: filters.collect() });
                }
                _ => return None,
            };
        }
    }

    /// Puts an expression of the aggregate itself in its scope.
    pub(super) fn scope(&self, expr: &'a Expr) -> Scoped<'a> {
        Scoped { expr, input: Some(self.top), scan: self.scan }
    }

    /// The predicates that a row of the table must pass to reach the aggregate.
    pub(super) fn filters(&self) -> impl Iterator<Item = Scoped<'a>> {
        self.filters.iter().copied()
    }
}

impl<'a> Scoped<'a> {
    /// Another expression in the same scope, such as an operand of this one.
    pub(super) fn with(self, expr: &'a Expr) -> Self {
        Self { expr, ..self }
    }

    /// Sees through aliases and projections. It is `None` if a column cannot be found.
    pub(super) fn trace(self) -> Option<Traced<'a>> {
        match (self.expr, self.input) {
            (Expr::Alias(alias), _) => self.with(&alias.expr).trace(),
            (Expr::Column(column), Some(input)) => {
                self.trace_output(input, input.schema().maybe_index_of_column(column)?)
            }
            (Expr::Column(column), None) => {
                self.scan.source.schema().index_of(&column.name).ok().map(Traced::Column)
            }
            (other, _) => Some(Traced::Other(other, self)),
        }
    }

    /// Traces the column at position `at` in the output of `plan`.
    fn trace_output(self, plan: &'a LogicalPlan, at: usize) -> Option<Traced<'a>> {
        match plan {
            LogicalPlan::Projection(projection) => {
                Self { expr: &projection.expr[at], input: Some(&projection.input), ..self }.trace()
            }
            LogicalPlan::TableScan(scan) => {
                Some(Traced::Column(scan.projection.as_ref().map_or(at, |columns| columns[at])))
            }
            // All else that `AggregateInput::of` lets through keeps its columns in place.
            other => self.trace_output(other.inputs().first()?, at),
        }
    }
}
