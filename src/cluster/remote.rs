//! A part of a plan that runs on the cluster, as a table for the rest to read.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Column, Result};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{
    Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, Projection, TableType, ident,
};
use datafusion::physical_plan::ExecutionPlan;

use super::scheduler::Scheduler;
use crate::table::plain_type;

#[derive(Debug)]
pub(super) struct Remote {
    scheduler: Scheduler,
    plan: LogicalPlan,
}

impl Remote {
    /// A local plan with the rows and the schema of `plan`. Dictionaries do not survive the way back,
    /// so they are sent as their values.
    pub(super) fn stand_in(scheduler: &Scheduler, plan: LogicalPlan) -> Result<LogicalPlan> {
        let (schema, name) = (Arc::clone(plan.schema()), |at: usize| format!("column_{at}"));
        let sent = schema.iter().enumerate().map(|(at, column)| {
            Ok(Expr::Column(Column::from(column))
                .cast_to(plain_type(column.1.data_type()), &schema)?
                .alias(name(at)))
        });
        let plan = LogicalPlan::Projection(Projection::try_new(
            sent.collect::<Result<_>>()?,
            Arc::new(plan),
        )?);
        let remote = provider_as_source(Arc::new(Self { scheduler: scheduler.clone(), plan }));
        let scan = LogicalPlanBuilder::scan("cluster", remote, None)?.build()?;
        let received = schema.iter().enumerate().map(|(at, (qualifier, field))| {
            Ok(ident(name(at))
                .cast_to(field.data_type(), scan.schema())?
                .alias_qualified(qualifier.cloned(), field.name()))
        });
        Ok(LogicalPlan::Projection(Projection::try_new(
            received.collect::<Result<_>>()?,
            Arc::new(scan),
        )?))
    }
}

#[async_trait]
impl TableProvider for Remote {
    fn schema(&self) -> SchemaRef {
        Arc::clone(self.plan.schema().inner())
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    /// It is planned after all optimizing, so it is always asked for all its columns.
    async fn scan(
        &self,
        state: &dyn Session,
        _: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.scheduler.submit(&self.plan, state).await
    }
}
