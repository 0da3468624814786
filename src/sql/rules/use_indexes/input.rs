//! What an aggregate reads, if that is no more than one table, renamed and filtered.

use datafusion::logical_expr::{Expr, LogicalPlan, TableScan};

/// The plan below an aggregate, with expressions traced back to the table's columns.
pub(super) struct AggregateInput<'a> {
    pub(super) scan: &'a TableScan,
    /// The aggregate's input.
    top: &'a LogicalPlan,
    /// Each predicate on the way down, with the plan whose columns it names. `None` is the table.
    filters: Vec<(&'a Expr, Option<&'a LogicalPlan>)>,
}

/// An expression, with the plan whose output its columns refer to.
#[derive(Clone, Copy)]
pub(super) struct Scoped<'a> {
    expr: &'a Expr,
    /// `None` for a filter inside the scan, which may name any column of the table.
    input: Option<&'a LogicalPlan>,
    scan: &'a TableScan,
}

/// What an expression comes to, once aliases and projections are seen through.
pub(super) enum Traced<'a> {
    /// The table's column at this position.
    Column(usize),
    /// Anything else that is not a column or an alias.
    Other(&'a Expr, Scoped<'a>),
}

impl<'a> AggregateInput<'a> {
    pub(super) fn of(top: &'a LogicalPlan) -> Option<Self> {
        let (mut plan, mut filters) = (top, Vec::new());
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
                    return Some(Self { scan, top, filters });
                }
                _ => return None,
            };
        }
    }

    /// An expression of the aggregate itself.
    pub(super) fn scope(&self, expr: &'a Expr) -> Scoped<'a> {
        Scoped { expr, input: Some(self.top), scan: self.scan }
    }

    pub(super) fn filters(&self) -> impl Iterator<Item = Scoped<'a>> {
        self.filters.iter().map(|&(expr, input)| Scoped { expr, input, scan: self.scan })
    }
}

impl<'a> Scoped<'a> {
    /// Another expression in the same scope, such as an operand of this one.
    pub(super) fn with(self, expr: &'a Expr) -> Self {
        Self { expr, ..self }
    }

    pub(super) fn trace(self) -> Option<Traced<'a>> {
        match (self.expr, self.input) {
            (Expr::Alias(alias), _) => self.with(&alias.expr).trace(),
            (Expr::Column(column), Some(input)) => {
                self.output(input, input.schema().maybe_index_of_column(column)?)
            }
            (Expr::Column(column), None) => {
                self.scan.source.schema().index_of(&column.name).ok().map(Traced::Column)
            }
            (other, _) => Some(Traced::Other(other, self)),
        }
    }

    /// Traces the output of `plan` at a position.
    fn output(self, plan: &'a LogicalPlan, at: usize) -> Option<Traced<'a>> {
        match plan {
            LogicalPlan::Projection(projection) => {
                Self { expr: &projection.expr[at], input: Some(&projection.input), ..self }.trace()
            }
            LogicalPlan::TableScan(scan) => {
                Some(Traced::Column(scan.projection.as_ref().map_or(at, |columns| columns[at])))
            }
            // All else that `AggregateInput::of` lets through keeps its columns in place.
            other => self.output(other.inputs().first()?, at),
        }
    }
}
