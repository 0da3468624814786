//! Plans lookups in an index of shards.
//!
//! A color can occur in many shards, so their entropies cannot be combined. Instead each shard gives
//! the weight of each of its colors in the box, and one more row that has its counts of rows. An
//! ordinary aggregate merges them:
//!
//! ```text
//! Projection: answer_0 AS entropy(t.c), ...
//!   Aggregate: shannon_entropy(color, weight) AS answer_0, sum(rows) AS answer_1
//!     SubqueryAlias: shards
//!       TableScan: EntropyLookup: index=by_x, method=auto, box=[x >= 1]
//! ```

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Column, DFSchema, Result, TableReference};
use datafusion::datasource::provider_as_source;
use datafusion::functions_aggregate::expr_fn::sum;
use datafusion::logical_expr::{
    AggregateUDF, Expr, LogicalPlan, LogicalPlanBuilder, Projection, TableType, ident, lit, when,
};
use datafusion::physical_plan::ExecutionPlan;

use crate::lookup::Definition;
use crate::measure::Diversity;
use crate::query::{Comparison, Conjunction, IndexQuery, Measure, Selection};
use crate::sql::functions::{EntropyFunction, Family};
use crate::sql::rules::expr::with_names_of;
use crate::storage::{ShardJobTable, weights_schema};
use crate::table::IndexedTable;

/// A table of the colors in one box, shard by shard. Which shards hold them is found out when it is
/// scanned.
#[derive(Debug)]
pub(crate) struct ShardTable {
    table: IndexedTable,
    index: Arc<Definition>,
    within: Conjunction,
}

impl ShardTable {
    /// Brings the shards up to date, and picks those that the box touches.
    pub(crate) async fn resolve(&self, state: &dyn Session) -> Result<ShardJobTable> {
        let index = self.table.current(state, self.index.name()).await?;
        let conditions =
            if self.within.impossible { None } else { Some(&self.within.conditions[..]) };
        index.as_planned(&self.index)?.shards()?.plan_weights(&self.index, conditions)
    }
}

#[async_trait]
impl TableProvider for ShardTable {
    fn schema(&self) -> SchemaRef {
        weights_schema(&self.index)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.resolve(state).await?.scan(state, projection, filters, limit).await
    }
}

/// A plan with the columns of `output`, one for each measure of a query of single boxes. The measures of
/// one selection share a scan, and the one-row aggregates of different scans are joined.
pub(super) fn plan(
    table: &IndexedTable,
    query: &IndexQuery,
    output: &DFSchema,
) -> Result<LogicalPlan> {
    let mut parts = Vec::new();
    for (place, selection) in query.selections.iter().enumerate() {
        let own = query.measures_of(place);
        if !own.is_empty() {
            let calls = own.into_iter().map(|(at, measure)| merge(measure).alias(answer_name(at)));
            parts.push(scan_of_shards(table, selection)?.aggregate(Vec::<Expr>::new(), calls)?);
        }
    }
    for comparison in query.comparisons() {
        parts.push(compare(table, query, comparison)?);
    }
    let mut joined: Option<LogicalPlanBuilder> = None;
    for part in parts {
        joined = Some(match joined {
            Some(joined) => joined.cross_join(part.build()?)?,
            None => part,
        });
    }
    let input = joined.unwrap_or_else(|| LogicalPlanBuilder::empty(true)).build()?;

    let mut answers = Vec::new();
    for (at, (measure, _)) in query.measures.iter().enumerate() {
        let answer = Expr::Column(Column::new_unqualified(answer_name(at)));
        answers.push(match measure {
            _ if measure.is_of_mix() => answer,
            // The sum over no shards is NULL, and a count never is.
            _ => when(answer.clone().is_not_null(), answer).otherwise(lit(0_i64))?,
        });
    }
    Projection::try_new(with_names_of(answers, output), Arc::new(input))
        .map(LogicalPlan::Projection)
}

/// The name of the column that holds the answer to the lookup at position `at`.
fn answer_name(at: usize) -> String {
    format!("answer_{at}")
}

/// A scan of the [`ShardTable`] for the index and box of a selection.
fn scan_of_shards(table: &IndexedTable, selection: &Selection) -> Result<LogicalPlanBuilder> {
    let index = Arc::clone(&selection.index);
    let within = selection.within.clone();
    let name = format!(
        "EntropyLookup: index={}, method={}, box=[{}]",
        index.name(),
        index.spec.method,
        selection.describe()
    );
    let shards = provider_as_source(Arc::new(ShardTable { table: table.clone(), index, within }));
    LogicalPlanBuilder::scan(TableReference::bare(name), shards, None)?.alias("shards")
}

/// A plan of one row, which has a divergence over the colors of both of its boxes.
fn compare(
    table: &IndexedTable,
    query: &IndexQuery,
    Comparison { place, method, sides: [p, q] }: Comparison,
) -> Result<LogicalPlanBuilder> {
    let side = |at: usize, is_q: bool| {
        let columns = [ident("color"), ident("weight"), lit(is_q).alias("is_q")];
        scan_of_shards(table, &query.selections[at])?.project(columns)
    };
    let arguments =
        vec![lit(method.name()), ident("color"), !ident("is_q"), ident("is_q"), ident("weight")];
    let call = AggregateUDF::from(EntropyFunction::new(Family::Divergence, None)).call(arguments);
    let both = side(p, false)?.union(side(q, true)?.build()?)?;
    both.aggregate(Vec::<Expr>::new(), [call.alias(answer_name(place))])
}

/// The aggregate that computes a measure from the rows of a [`ShardTable`]. It is exact, whatever the
/// tolerance.
fn merge(measure: Measure) -> Expr {
    match measure {
        Measure::Diversity { diversity: Diversity { formula, alpha }, .. } => {
            let alpha = formula.takes_alpha().then(|| lit(alpha.alpha()));
            let arguments = alpha.into_iter().chain([ident("color"), ident("weight")]).collect();
            AggregateUDF::from(EntropyFunction::new(Family::exact(formula), None)).call(arguments)
        }
        Measure::ColoredRows => sum(ident("colored_rows")),
        // The only other measure that shards are given is `count(*)`.
        _ => sum(ident("rows")),
    }
}
