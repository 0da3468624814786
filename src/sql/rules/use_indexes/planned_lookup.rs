//! Works out what each call in an aggregate asks for, and which index answers it.
//!
//! A call is first read as a [`LookupRequest`], which names the table's columns and no index. With the best
//! index that fits, it becomes a [`PlannedLookup`], which is answered when the plan runs.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::functions::core::named_struct::NamedStructFunc;
use datafusion::functions::core::r#struct::StructFunc;
use datafusion::functions_aggregate::count::Count;
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::{AggregateUDFImpl, Expr};

use super::conditions::{CastColumn, Conjunction, cast_column, constant};
use super::input::{AggregateInput, Scoped, Traced};
use crate::index::{Answer, Method, Region, RegionBatch};
use crate::lookup::Definition;
use crate::measure::Tolerance;
use crate::sql::functions::{Constants, EntropyFunction, literal};
use crate::sql::rules::expr::call_of;
use crate::table::{EntropyOptions, TableIndex};

/// What a call computes over the rows in its box.
///
/// Columns are given by their positions in the table. Those of a color are sorted, since their order
/// does not change an entropy.
#[derive(Clone, Debug)]
pub(super) enum Measure {
    /// One of the entropy aggregates.
    Entropy { constants: Constants, color: Vec<usize>, weight: Option<usize> },
    /// `count(*)`, or a count of any other constant that is not NULL.
    RowCount,
    /// `count(color)`, which leaves out the rows whose color is NULL.
    ColoredRowCount { color: Vec<usize> },
}

/// One call of an aggregate function, in terms of the table's columns.
#[derive(Clone, Debug)]
pub(super) struct LookupRequest {
    pub(super) measure: Measure,
    /// The box, from the filters below the aggregate and the call's own `FILTER`.
    pub(super) within: Conjunction,
    /// The index that a `range_` call was expanded with.
    preferred_index: Option<String>,
}

/// A request, with the index that answers it.
#[derive(Clone, Debug)]
pub(super) struct PlannedLookup {
    pub(super) request: LookupRequest,
    /// Only the definition is kept, so that the answer comes from the index as it is when the plan runs.
    pub(super) index: Arc<Definition>,
}

/// Where an index stands among those that fit a request. The least is best: fields are compared in
/// order, and `false` is less than `true`. After the first, they guess which index is quickest.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct IndexRank {
    is_not_preferred: bool,
    is_sharded: bool,
    coordinates: usize,
    /// Whether the method is other than `auto`, and then whether the index lacks `approximate`.
    method: (bool, bool),
    /// Whether the request's order is not among those that the index has precomputed.
    lacks_order: bool,
}

fn aggregate_call(expr: &Expr) -> Option<&AggregateFunction> {
    match expr {
        Expr::Alias(alias) => aggregate_call(&alias.expr),
        Expr::AggregateFunction(call) => Some(call),
        _ => None,
    }
}

/// Whether this is a call to an entropy aggregate, such as `shannon_entropy`. A `range_` call counts
/// only once it has been expanded into one.
pub(super) fn is_entropy(expr: &Expr) -> bool {
    call_of::<EntropyFunction>(expr).is_some()
}

/// The sorted columns of a color that is one column, or a struct of several, with no casts.
fn color_columns(color: Scoped) -> Option<Vec<usize>> {
    let column = |expr: Scoped| {
        let CastColumn { column, casts } = cast_column(expr)?;
        casts.is_empty().then_some(column)
    };
    let Traced::Other(Expr::ScalarFunction(call), scope) = color.trace()? else {
        return Some(vec![column(color)?]);
    };
    let fields: Vec<_> = match call.func.inner() {
        function if function.is::<StructFunc>() => call.args.iter().collect(),
        function if function.is::<NamedStructFunc>() => {
            // Its arguments are each field's name and then its value.
            call.args.iter().skip(1).step_by(2).collect()
        }
        _ => return None,
    };
    let mut columns =
        fields.into_iter().map(|field| column(scope.with(field))).collect::<Option<Vec<_>>>()?;
    columns.sort_unstable();
    // A struct of one column is not that column: it is a color even where the column is NULL.
    (columns.len() > 1).then_some(columns)
}

/// The column of a weight. Weights are read as `Float64` anyway, so a cast to that changes nothing.
fn weight_column(weight: Scoped) -> Option<usize> {
    let CastColumn { column, casts } = cast_column(weight)?;
    casts.iter().all(|to| *to == DataType::Float64).then_some(column)
}

impl Measure {
    /// Reads the arguments of an entropy aggregate.
    fn of_entropy<'a>(
        function: &EntropyFunction,
        arguments: &'a [Expr],
        input: &AggregateInput<'a>,
    ) -> Option<Self> {
        let arguments = function.arguments(arguments).ok()?;
        let constant = |at: usize| literal(&arguments.constants[at]).cloned();
        let constants = function.family.read_constants(function.name(), constant).ok()?;
        let weight = match arguments.weight {
            Some(weight) => Some(weight_column(input.scope(weight))?),
            None => None,
        };
        let color = color_columns(input.scope(arguments.color))?;
        Some(Self::Entropy { constants, color, weight })
    }

    /// Reads the argument of `count`.
    fn of_count(counted: Scoped) -> Option<Self> {
        match constant(counted) {
            Some(value) if value.is_null() => None,
            Some(_) => Some(Self::RowCount),
            None => Some(Self::ColoredRowCount { color: color_columns(counted)? }),
        }
    }
}

impl LookupRequest {
    /// Reads one call of an aggregate over `input`. It is `None` if no index could answer the call.
    pub(super) fn of<'a>(call: &'a Expr, input: &AggregateInput<'a>) -> Option<Self> {
        let AggregateFunction { func, params } = aggregate_call(call)?;
        if params.distinct {
            return None;
        }
        let entropy = func.inner().downcast_ref::<EntropyFunction>();
        let measure = match (entropy, &params.args[..]) {
            (Some(entropy), arguments) => Measure::of_entropy(entropy, arguments, input)?,
            (None, [counted]) if func.inner().is::<Count>() => {
                Measure::of_count(input.scope(counted))?
            }
            _ => return None,
        };

        let schema = input.scan.source.schema();
        let own_filter = params.filter.as_deref().map(|filter| input.scope(filter));
        let mut within = Conjunction::default();
        for predicate in input.filters().chain(own_filter) {
            within.add(predicate, &schema)?;
        }
        let preferred_index = entropy.and_then(|entropy| entropy.preferred_index.clone());
        Some(Self { measure, within, preferred_index })
    }

    /// The tolerance of an `approx_` call.
    pub(super) fn tolerance(&self) -> Option<Tolerance> {
        if let Measure::Entropy { constants, .. } = self.measure {
            constants.tolerance
        } else {
            None
        }
    }

    fn is_entropy(&self) -> bool {
        matches!(self.measure, Measure::Entropy { .. })
    }

    /// Whether `index` has the color and weight that this request measures, and can select its box.
    fn fits(&self, index: &TableIndex) -> bool {
        let definition = &index.definition;
        let mut index_color = definition.color.clone();
        index_color.sort_unstable();
        let can_measure = match &self.measure {
            Measure::Entropy { color, weight, .. } => {
                *color == index_color && *weight == definition.weight
            }
            Measure::ColoredRowCount { color } => *color == index_color,
            Measure::RowCount => true,
        };
        can_measure && index.can_select_box(&self.within.conditions)
    }

    fn rank(&self, index: &Definition) -> IndexRank {
        let lacks_order = match &self.measure {
            Measure::Entropy { constants, .. } => !index.orders.contains(&constants.order),
            _ => false,
        };
        IndexRank {
            is_not_preferred: self.preferred_index.as_deref() != Some(index.name()),
            is_sharded: index.spec.shards.is_some(),
            coordinates: index.coordinates.len(),
            method: (index.spec.method != Method::Auto, !index.spec.approximate),
            lacks_order,
        }
    }

    /// The best of the `indexes` that fit. One that is already `in_use` comes before all others.
    fn best_index(
        &self,
        indexes: &[TableIndex],
        in_use: &[Arc<Definition>],
    ) -> Option<Arc<Definition>> {
        let is_unused =
            |index: &Arc<Definition>| !in_use.iter().any(|used| Arc::ptr_eq(used, index));
        let fitting =
            indexes.iter().filter(|index| self.fits(index)).map(|index| &index.definition);
        fitting.min_by_key(|index| (is_unused(index), self.rank(index))).cloned()
    }
}

impl PlannedLookup {
    /// Gives every request an index, or returns `None` if one of them has none that fits.
    ///
    /// The entropies choose first, and a count then shares the index of an entropy if it can.
    pub(super) fn assign(
        requests: Vec<LookupRequest>,
        indexes: &[TableIndex],
    ) -> Option<Vec<Self>> {
        let mut entropy_indexes = Vec::new();
        for request in requests.iter().filter(|request| request.is_entropy()) {
            entropy_indexes.push(request.best_index(indexes, &[])?);
        }
        let mut chosen = entropy_indexes.iter().cloned();
        let mut lookups = Vec::new();
        for request in requests {
            let index = if request.is_entropy() {
                chosen.next()?
            } else {
                request.best_index(indexes, &entropy_indexes)?
            };
            lookups.push(Self { request, index });
        }
        Some(lookups)
    }

    /// Looks the value up in `indexes`, which are the table's as they now are. For an entropy, it also
    /// returns the [`Answer`], which says how the value was found.
    pub(super) fn answer(
        &self,
        indexes: &[TableIndex],
        options: &EntropyOptions,
    ) -> Result<(ScalarValue, Option<Answer>)> {
        let index = indexes
            .iter()
            .find(|index| Arc::ptr_eq(&index.definition, &self.index))
            .ok_or_else(|| self.index.dropped_error())?;
        let whole = index.whole()?;
        let within = &self.request.within;
        let located = if within.impossible {
            RegionBatch::from(vec![Region::default()])
        } else {
            whole.locate_box(&within.conditions)?
        };
        Ok(match self.request.measure {
            Measure::Entropy { constants, .. } => {
                let query = options.query(constants.order, constants.tolerance);
                let answer = whole.answer(&query, &located);
                (answer.bits.into(), Some(answer))
            }
            Measure::RowCount => {
                let (rows, _) = whole.count(&located);
                (rows.into(), None)
            }
            Measure::ColoredRowCount { .. } => {
                let (_, colored_rows) = whole.count(&located);
                (colored_rows.into(), None)
            }
        })
    }
}
