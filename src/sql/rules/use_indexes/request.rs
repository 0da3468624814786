//! Reads an aggregate as what it asks of a table, before any index is chosen.

use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::functions::core::named_struct::NamedStructFunc;
use datafusion::functions::core::r#struct::StructFunc;
use datafusion::functions_aggregate::count::Count;
use datafusion::functions_aggregate::sum::Sum;
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::{AggregateUDFImpl, Expr, ident};

use super::source::{Source, add_conjuncts};
use crate::columns::plain_type;
use crate::measure::Statistic;
use crate::query::{CastColumn, Decline, Measure, cast_column, has_input};
use crate::sql::functions::{Constants, EntropyFunction, literal};

/// The keys and the calls of an aggregate, over the columns of the plan below it.
pub(super) struct AggregateExprs {
    pub(super) keys: Vec<Expr>,
    pub(super) calls: Vec<Expr>,
}

/// An aggregate in terms of a table's columns.
pub(super) struct Request {
    pub(super) keys: Vec<Expr>,
    /// The conditions that every row must meet.
    pub(super) predicates: Vec<Expr>,
    pub(super) calls: Vec<CallRequest>,
    /// Whether an outer join keeps the rows that match nothing.
    pub(super) keeps_every_input: bool,
}

/// One call of an aggregate function. Columns are given by their positions in the table.
pub(super) struct CallRequest {
    pub(super) measure: Measure,
    /// The columns that the index's color must have, ascending, or `None` if any color will do.
    pub(super) color: Option<Vec<usize>>,
    /// The weight of an entropy, or what a sum adds up.
    pub(super) weight: Option<usize>,
    /// The conditions of the aggregate, and then those of the call's own `FILTER`.
    pub(super) predicates: Vec<Expr>,
    /// For a divergence, the conditions of side Q. `predicates` are then those of side P.
    pub(super) q_predicates: Option<Vec<Expr>>,
    /// The index that a `range_` call was expanded with.
    pub(super) preferred_index: Option<String>,
}

/// The call that an aggregate's expression is, under any aliases.
pub(super) fn aggregate_call(expr: &Expr) -> Option<&AggregateFunction> {
    match expr {
        Expr::Alias(alias) => aggregate_call(&alias.expr),
        Expr::AggregateFunction(call) => Some(call),
        _ => None,
    }
}

impl Request {
    pub(super) fn of(aggregate: &AggregateExprs, source: &Source) -> Result<Self, Decline> {
        if aggregate.keys.iter().any(|key| matches!(key, Expr::GroupingSet(_))) {
            return Err(Decline::unfit("an index does not answer grouping sets"));
        }
        let keys = aggregate.keys.iter().map(|key| source.inline_columns(key));
        let keys: Vec<Expr> = keys.collect::<Result<_, _>>()?;
        if source.is_outer_join && keys.iter().any(|key| !has_input(key)) {
            return Err(Decline::unfit("a key above an outer join is not of the other table"));
        }
        let calls = aggregate.calls.iter().map(|call| CallRequest::of(call, source));
        Ok(Self {
            keys,
            predicates: source.predicates.clone(),
            calls: calls.collect::<Result<_, _>>()?,
            keeps_every_input: source.is_outer_join,
        })
    }

    /// Whether it only counts all of a table's rows. DataFusion reads that off the table's
    /// statistics, with no scan.
    pub(super) fn is_in_statistics(&self, source: &Source) -> bool {
        let counts_all =
            |call: &CallRequest| call.measure.counts_rows() && call.predicates.is_empty();
        self.keys.is_empty() && source.joined.is_none() && self.calls.iter().all(counts_all)
    }
}

impl CallRequest {
    /// A count of the rows that meet some conditions.
    pub(super) fn rows(predicates: Vec<Expr>) -> Self {
        Self {
            measure: Measure::Rows,
            color: None,
            weight: None,
            predicates,
            q_predicates: None,
            preferred_index: None,
        }
    }

    fn of(call: &Expr, source: &Source) -> Result<Self, Decline> {
        let unknown = || Decline::Unfit(format!("an index does not answer {}", call.schema_name()));
        let AggregateFunction { func, params } = aggregate_call(call).ok_or_else(unknown)?;
        let mut request = Self::rows(source.predicates.clone());
        if let Some(filter) = &params.filter {
            add_conjuncts(&mut request.predicates, &source.inline_columns(filter)?);
        }
        let arguments = params.args.iter().map(|argument| source.inline_columns(argument));
        let arguments: Vec<Expr> = arguments.collect::<Result<_, _>>()?;
        let table = source.table.source().schema();

        let function = func.inner();
        let read = match (function.downcast_ref::<EntropyFunction>(), &arguments[..]) {
            (Some(entropy), _) if !params.distinct => request.entropy(entropy, &arguments, &table),
            (None, [counted]) if function.is::<Count>() => {
                request.count(counted, params.distinct, source)
            }
            (None, [added]) if function.is::<Sum>() && !params.distinct => {
                request.sum(added, &table)
            }
            _ => None,
        };
        let request = read.ok_or_else(unknown)?;
        // The row that an outer join adds has a joint color of NULLs, and may pass a `FILTER`.
        let sees_added_rows = request.color.as_ref().is_some_and(|color| color.len() > 1)
            || matches!(request.measure, Measure::RowsOrOne) && params.filter.is_some();
        if source.is_outer_join && sees_added_rows {
            return Err(Decline::Unfit(format!(
                "{} would see the row of NULLs that an outer join adds",
                call.schema_name()
            )));
        }
        Ok(request)
    }

    /// Completes this request as one for an entropy or another of this crate's functions. Returns
    /// `None` if no index could answer these arguments.
    fn entropy(
        mut self,
        function: &EntropyFunction,
        arguments: &[Expr],
        table: &Schema,
    ) -> Option<Self> {
        let arguments = function.arguments(arguments).ok()?;
        let constant = |at: usize| literal(&arguments.constants[at]).cloned();
        let Constants { statistic, tolerance } =
            function.family.read_constants(function.name(), constant).ok()?;
        let weight = match arguments.weight {
            Some(weight) => {
                // Weights are read as `Float64` anyway, so a cast to that changes nothing.
                let CastColumn { column, casts } = cast_column(weight, table)?;
                Some(casts.iter().all(|to| *to == DataType::Float64).then_some(column)?)
            }
            None => None,
        };
        if let Some([in_p, in_q]) = arguments.sides {
            add_conjuncts(self.q_predicates.insert(self.predicates.clone()), in_q);
            add_conjuncts(&mut self.predicates, in_p);
        }
        let measure = match statistic {
            Statistic::Diversity(diversity) => Measure::Diversity { diversity, tolerance },
            // Side Q gets its place once an index has been chosen.
            Statistic::Divergence(method) => Measure::Divergence { method, q: 0 },
        };
        Some(Self {
            measure,
            color: Some(color_columns(arguments.color, table)?),
            weight,
            preferred_index: function.preferred_index.clone(),
            ..self
        })
    }

    /// Completes this request as one for a `count` of a constant or of a color. Returns `None` for
    /// any other count.
    fn count(self, counted: &Expr, is_distinct: bool, source: &Source) -> Option<Self> {
        if let Some(value) = literal(counted) {
            let measure = if source.is_outer_join { Measure::RowsOrOne } else { Measure::Rows };
            return (!value.is_null() && !is_distinct).then_some(Self { measure, ..self });
        }
        let color = color_columns(counted, &source.table.source().schema())?;
        let measure = if is_distinct { Measure::Colors } else { Measure::ColoredRows };
        Some(Self { measure, color: Some(color), ..self })
    }

    /// Completes this request as one for the `sum` of a column, which an index must have as its
    /// weight. DataFusion casts what it adds up to the widest type of its kind, so such a cast is
    /// allowed.
    fn sum(self, added: &Expr, table: &Schema) -> Option<Self> {
        let CastColumn { column, casts } = cast_column(added, table)?;
        let own = plain_type(table.field(column).data_type());
        let is_exact = match &casts[..] {
            [] => own.is_integer() || own.is_floating(),
            [DataType::Int64 | DataType::UInt64] => own.is_integer(),
            [DataType::Float64] => true,
            _ => false,
        };
        is_exact.then_some(Self { measure: Measure::Weight, weight: Some(column), ..self })
    }

    /// A count of one column as the count of the rows in which it is not NULL, which any index that has
    /// the column as a coordinate can answer.
    pub(super) fn as_count_of_rows(&self, table: &Schema) -> Option<Self> {
        let (Measure::ColoredRows, Some(&[column])) = (self.measure, self.color.as_deref()) else {
            return None;
        };
        let mut predicates = self.predicates.clone();
        add_conjuncts(&mut predicates, &ident(table.field(column).name()).is_not_null());
        Some(Self::rows(predicates))
    }
}

/// The columns of a color that is one column, or a struct of several, with no casts. They are sorted, since
/// their order does not change an entropy.
fn color_columns(color: &Expr, table: &Schema) -> Option<Vec<usize>> {
    let column = |expr: &Expr| table.index_of(&expr.try_as_col()?.name).ok();
    let Expr::ScalarFunction(call) = color else { return Some(vec![column(color)?]) };
    let fields: Vec<_> = match call.func.inner() {
        function if function.is::<StructFunc>() => call.args.iter().collect(),
        // Its arguments are each field's name and then its value.
        function if function.is::<NamedStructFunc>() => {
            call.args.iter().skip(1).step_by(2).collect()
        }
        _ => return None,
    };
    let mut columns = fields.into_iter().map(column).collect::<Option<Vec<_>>>()?;
    columns.sort_unstable();
    // A struct of one column is not that column: it is a color even where the column is NULL.
    (columns.len() > 1).then_some(columns)
}
