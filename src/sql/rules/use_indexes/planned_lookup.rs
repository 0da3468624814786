//! What each aggregate asks, and which index answers it.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::functions::core::named_struct::NamedStructFunc;
use datafusion::functions::core::r#struct::StructFunc;
use datafusion::functions_aggregate::count::Count;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::expr::AggregateFunction;

use super::conditions::{Conjunction, cast_column, constant};
use super::input::{AggregateInput, Scoped, Traced};
use crate::index::{Answer, Method, Region, RegionBatch};
use crate::lookup::Definition;
use crate::measure::Tolerance;
use crate::sql::functions::{Constants, EntropyFunction, literal};
use crate::sql::rules::expr::call_of;
use crate::table::EntropyOptions;
use crate::table::TableIndex;

/// Colors are sorted positions of the table's columns: their order does not change an entropy.
#[derive(Clone, Debug)]
pub(super) enum Measure {
    Entropy { constants: Constants, color: Vec<usize>, weight: Option<usize> },
    RowCount,
    ColoredRowCount { color: Vec<usize> },
}

/// One aggregate, in terms of the table's columns.
#[derive(Clone, Debug)]
pub(super) struct LookupRequest {
    pub(super) measure: Measure,
    pub(super) within: Conjunction,
    preferred_index: Option<String>,
}

/// A request, with the index that answers it.
#[derive(Clone, Debug)]
pub(super) struct PlannedLookup {
    pub(super) request: LookupRequest,
    pub(super) index: Arc<Definition>,
}

fn aggregate_call(expr: &Expr) -> Option<&AggregateFunction> {
    match expr {
        Expr::Alias(alias) => aggregate_call(&alias.expr),
        Expr::AggregateFunction(call) => Some(call),
        _ => None,
    }
}

pub(super) fn is_entropy(expr: &Expr) -> bool {
    call_of::<EntropyFunction>(expr).is_some()
}

fn color_columns(color: Scoped) -> Option<Vec<usize>> {
    let column = |expr: Scoped| {
        cast_column(expr).filter(|(_, casts)| casts.is_empty()).map(|(column, _)| column)
    };
    let Traced::Other(Expr::ScalarFunction(call), scope) = color.trace()? else {
        return Some(vec![column(color)?]);
    };
    let fields: Vec<_> = match call.func.inner() {
        function if function.is::<StructFunc>() => call.args.iter().collect(),
        function if function.is::<NamedStructFunc>() => {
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

/// Weights are read as `Float64` anyway, so a cast to that changes nothing.
fn weight_column(weight: Scoped) -> Option<usize> {
    let (column, casts) = cast_column(weight)?;
    casts.iter().all(|to| *to == DataType::Float64).then_some(column)
}

impl LookupRequest {
    /// `None` if no index could answer this aggregate.
    pub(super) fn of<'a>(call: &'a Expr, source: &AggregateInput<'a>) -> Option<Self> {
        let AggregateFunction { func, params } =
            aggregate_call(call).filter(|call| !call.params.distinct)?;
        let entropy = func.inner().downcast_ref::<EntropyFunction>();
        let measure = match (entropy, &params.args[..]) {
            (Some(entropy), arguments) => {
                let arguments = entropy.arguments(arguments).ok()?;
                let constants = entropy
                    .family
                    .read_constants(func.name(), |at| literal(&arguments.constants[at]).cloned())
                    .ok()?;
                let weight = match arguments.weight {
                    Some(weight) => Some(weight_column(source.scope(weight))?),
                    None => None,
                };
                Measure::Entropy {
                    constants,
                    color: color_columns(source.scope(arguments.color))?,
                    weight,
                }
            }
            (None, [counted]) if func.inner().is::<Count>() => {
                match constant(source.scope(counted)) {
                    Some(value) => (!value.is_null()).then_some(Measure::RowCount)?,
                    None => {
                        Measure::ColoredRowCount { color: color_columns(source.scope(counted))? }
                    }
                }
            }
            _ => return None,
        };
        let (mut within, schema) = (Conjunction::default(), source.scan.source.schema());
        for predicate in
            source.filters().chain(params.filter.as_deref().map(|filter| source.scope(filter)))
        {
            within.add(predicate, &schema)?;
        }
        Some(Self {
            measure,
            within,
            preferred_index: entropy.and_then(|entropy| entropy.preferred_index.clone()),
        })
    }

    pub(super) fn tolerance(&self) -> Option<Tolerance> {
        if let Measure::Entropy { constants, .. } = self.measure {
            constants.tolerance
        } else {
            None
        }
    }

    fn fits(&self, index: &TableIndex) -> bool {
        let definition = &index.definition;
        let mut own_color = definition.color.clone();
        own_color.sort_unstable();
        let measures = match &self.measure {
            Measure::Entropy { color, weight, .. } => {
                *color == own_color && *weight == definition.weight
            }
            Measure::ColoredRowCount { color } => *color == own_color,
            Measure::RowCount => true,
        };
        measures && index.can_bound(&self.within.conditions)
    }

    /// Lower is better: the index that was named, then the one likely to be quickest.
    fn rank(&self, index: &Definition) -> impl Ord + use<> {
        let undeclared = matches!(&self.measure, Measure::Entropy { constants, .. } if !index.orders.contains(&constants.order));
        (
            self.preferred_index.as_deref() != Some(index.name()),
            index.spec.shards.is_some(),
            index.coordinates.len(),
            index.spec.method != Method::Auto,
            !index.spec.approximate,
            undeclared,
        )
    }
}

impl PlannedLookup {
    /// Gives every request an index, or none of them. Counts go to an entropy's index if they can.
    pub(super) fn assign(
        requests: Vec<LookupRequest>,
        indexes: &[TableIndex],
    ) -> Option<Vec<Self>> {
        let choose = |request: &LookupRequest, used: &[Arc<Definition>]| {
            let fitting =
                indexes.iter().filter(|index| request.fits(index)).map(|index| &index.definition);
            fitting
                .min_by_key(|index| {
                    (!used.iter().any(|used| Arc::ptr_eq(used, index)), request.rank(index))
                })
                .cloned()
        };
        let is_entropy =
            |request: &&LookupRequest| matches!(request.measure, Measure::Entropy { .. });
        let used = requests
            .iter()
            .filter(is_entropy)
            .map(|request| choose(request, &[]))
            .collect::<Option<Vec<_>>>()?;
        let mut chosen = used.iter().cloned();
        let lookup = |request: LookupRequest| {
            let index = if is_entropy(&&request) { chosen.next() } else { choose(&request, &used) };
            Some(Self { index: index?, request })
        };
        requests.into_iter().map(lookup).collect()
    }

    /// The value from the table's indexes as they now are, and for an entropy, how it was found.
    pub(super) fn answer(
        &self,
        indexes: &[TableIndex],
        options: &EntropyOptions,
    ) -> Result<(ScalarValue, Option<Answer>)> {
        let index = indexes
            .iter()
            .find(|index| Arc::ptr_eq(&index.definition, &self.index))
            .ok_or_else(|| self.index.dropped())?;
        let (whole, within) = (index.whole()?, &self.request.within);
        let one = if within.impossible {
            RegionBatch::from(vec![Region::default()])
        } else {
            whole.locate_box(&within.conditions)?
        };
        Ok(match self.request.measure {
            Measure::Entropy { constants, .. } => {
                let answer =
                    whole.answer(&options.query(constants.order, constants.tolerance), &one);
                (answer.bits.into(), Some(answer))
            }
            Measure::RowCount => (whole.count(&one).0.into(), None),
            Measure::ColoredRowCount { .. } => (whole.count(&one).1.into(), None),
        })
    }
}
