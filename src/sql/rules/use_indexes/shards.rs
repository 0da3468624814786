//! Lookups in an index of shards. Each shard gives its colors' weights, and an aggregate merges them:
//!
//! ```text
//! Aggregate: shannon_entropy(color, weight), sum(rows)
//!   TableScan: EntropyLookup: index=by_x, method=auto, box=[x >= 1]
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

use super::conditions::Conjunction;
use super::planned_lookup::{Measure, PlannedLookup};
use crate::lookup::Definition;
use crate::sql::functions::{EntropyFunction, Family};
use crate::storage::{ShardScan, weights_schema};
use crate::table::IndexedTable;

/// The colors in one box. Which shards hold them is found out when it is scanned.
#[derive(Debug)]
pub(crate) struct ShardTable {
    table: IndexedTable,
    index: Arc<Definition>,
    within: Conjunction,
}

impl ShardTable {
    /// Brings the shards up to date, and picks those that the box touches.
    pub(crate) async fn resolve(&self, state: &dyn Session) -> Result<ShardScan> {
        let index = self.table.current(state, self.index.name()).await?;
        let conditions = (!self.within.impossible).then_some(&self.within.conditions[..]);
        index.as_planned(&self.index)?.shards()?.weigh(&self.index, conditions)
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

/// A plan with the columns of `output`, one for each question. Questions about one box share a scan.
pub(super) fn plan(
    table: &IndexedTable,
    lookups: &[PlannedLookup],
    output: &DFSchema,
) -> Result<LogicalPlan> {
    let is_alike = |a: &PlannedLookup, b: &PlannedLookup| {
        Arc::ptr_eq(&a.index, &b.index) && a.request.within == b.request.within
    };
    let (name, mut joined) = (|at: usize| format!("answer_{at}"), None::<LogicalPlanBuilder>);
    for (first, lookup) in lookups.iter().enumerate() {
        if lookups[..first].iter().any(|earlier| is_alike(earlier, lookup)) {
            continue;
        }
        let (index, within) = (Arc::clone(&lookup.index), lookup.request.within.clone());
        let label = format!(
            "EntropyLookup: index={}, method={}, box=[{}]",
            index.name(),
            index.spec.method,
            within.describe(&index.schema)
        );
        let shards =
            provider_as_source(Arc::new(ShardTable { table: table.clone(), index, within }));
        let alike = lookups.iter().enumerate().filter(|(_, other)| is_alike(other, lookup));
        let calls = alike.map(|(at, other)| merge(&other.request.measure).alias(name(at)));
        let part = LogicalPlanBuilder::scan(TableReference::bare(label), shards, None)?
            .alias("shards")?
            .aggregate(Vec::<Expr>::new(), calls)?;
        joined = Some(match joined {
            Some(joined) => joined.cross_join(part.build()?)?,
            None => part,
        });
    }
    let outputs =
        output.iter().zip(lookups).enumerate().map(|(at, ((qualifier, field), lookup))| {
            let answer = Expr::Column(Column::new_unqualified(name(at)));
            let answer = match lookup.request.measure {
                Measure::Entropy { .. } => answer,
                // The sum over no shards is NULL, and a count never is.
                _ => when(answer.clone().is_not_null(), answer).otherwise(lit(0_i64))?,
            };
            Ok(answer.alias_qualified(qualifier.cloned(), field.name()))
        });
    let input = joined.unwrap_or_else(|| LogicalPlanBuilder::empty(true)).build()?;
    Ok(LogicalPlan::Projection(Projection::try_new(
        outputs.collect::<Result<_>>()?,
        Arc::new(input),
    )?))
}

/// The aggregate that makes a measure of the shards' rows. It is exact, whatever the tolerance.
fn merge(measure: &Measure) -> Expr {
    match measure {
        Measure::Entropy { constants, .. } => {
            let arguments = vec![lit(constants.order.alpha()), ident("color"), ident("weight")];
            AggregateUDF::from(EntropyFunction::new(Family::RENYI, None)).call(arguments)
        }
        Measure::RowCount => sum(ident("rows")),
        Measure::ColoredRowCount { .. } => sum(ident("colored_rows")),
    }
}
