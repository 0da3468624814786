//! Showing that a plan survives its way to the executors.
//!
//! A plan is encoded twice: as a logical plan for the scheduler, and as operators for the executors.
//! Either codec drops what it has no field for, and says nothing. So the client makes both trips
//! itself, with the functions that the servers have, and compares what comes back with what went in.

use std::sync::Arc;

use ballista_core::utils::default_config_producer;
use datafusion::catalog::TableProvider;
use datafusion::catalog::empty::EmptyTable;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::listing::ListingTable;
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::execution::memory_pool::UnboundedMemoryPool;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::{Expr, LogicalPlan, TableScan};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::{ExecutionPlan, displayable};
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use datafusion::prelude::SessionConfig;
use datafusion_proto::bytes::{
    Serializeable, logical_plan_from_bytes_with_extension_codec,
    logical_plan_to_bytes_with_extension_codec, physical_plan_from_bytes_with_extension_codec,
    physical_plan_to_bytes_with_extension_codec,
};
use futures::FutureExt;

use super::codec::ShardCodec;
use super::servers;

/// Checks plans by encoding and decoding them as the servers would. It contacts no server.
#[derive(Clone, Debug)]
pub(super) struct RoundTrip {
    /// A server's session. Its functions know nothing of the client's settings, such as its time zone.
    pub(super) server: SessionState,
    codec: Arc<ShardCodec>,
}

impl RoundTrip {
    pub(super) fn new() -> Result<Self> {
        let server = SessionStateBuilder::from(servers::session(default_config_producer())?);
        // Over tables with no rows, the optimizer would leave no operators to check.
        let server = server.with_physical_optimizer_rules(Vec::new()).build();
        Ok(Self { server, codec: ShardCodec::new(UnboundedMemoryPool::default()) })
    }

    /// A copy for checking the plans of one statement. It has the client's `config`, as a server would,
    /// since the settings are sent along with each plan.
    pub(super) fn with_config(&self, config: &SessionConfig) -> Self {
        let mut trip = self.clone();
        trip.server.config_mut().clone_from(config);
        // Functions are planned with the settings that a statement starts with.
        trip.server.mark_start_execution();
        trip
    }

    /// Succeeds if the plan comes back the same from both codecs. The error says what would be
    /// lost.
    pub(super) fn check(&self, plan: &LogicalPlan) -> Result<()> {
        let context = self.server.task_ctx();
        let bytes = logical_plan_to_bytes_with_extension_codec(plan, &*self.codec)?;
        let decoded = logical_plan_from_bytes_with_extension_codec(&bytes, &context, &*self.codec)?;
        if decoded != *plan || !same_files(plan, &decoded)? {
            return exec_err!("{plan}\ncomes back as\n{decoded}");
        }
        let operators = self.operators(decoded)?;
        let bytes =
            physical_plan_to_bytes_with_extension_codec(Arc::clone(&operators), &*self.codec)?;
        let decoded =
            physical_plan_from_bytes_with_extension_codec(&bytes, &context, &*self.codec)?;
        compare_operators(&*operators, &*decoded)
    }

    /// Whether an expression comes back the same from the codec.
    pub(super) fn keeps(&self, expr: &Expr) -> bool {
        let context = self.server.task_ctx();
        let decoded = expr.to_bytes().and_then(|bytes| Expr::from_bytes_with_ctx(&bytes, &context));
        decoded.is_ok_and(|decoded| decoded == *expr)
    }

    /// The operators of a plan, over empty tables, so that no file has to be listed.
    fn operators(&self, plan: LogicalPlan) -> Result<Arc<dyn ExecutionPlan>> {
        let plan = plan.transform_up(|node| {
            let LogicalPlan::TableScan(scan) = node else { return Ok(Transformed::no(node)) };
            let source = provider_as_source(Arc::new(EmptyTable::new(scan.source.schema())));
            Ok(Transformed::yes(LogicalPlan::TableScan(TableScan { source, ..scan })))
        })?;
        let planner = DefaultPhysicalPlanner::default();
        let planning =
            tokio::task::unconstrained(planner.create_physical_plan(&plan.data, &self.server));
        planning.now_or_never().ok_or_else(|| exec_datafusion_err!("planning had to wait"))?
    }
}

/// Whether two plans that are equal also read the same files in the same way. Equality ignores
/// that.
fn same_files(a: &LogicalPlan, b: &LogicalPlan) -> Result<bool> {
    if let (LogicalPlan::TableScan(a), LogicalPlan::TableScan(b)) = (a, b) {
        let a = source_as_provider(&a.source)?;
        let b = source_as_provider(&b.source)?;
        return Ok(match (a.downcast_ref(), b.downcast_ref()) {
            (Some(a), Some(b)) => same_listing(a, b),
            (None, None) => true,
            _ => false,
        });
    }
    for (a, b) in a.inputs().into_iter().zip(b.inputs()) {
        if !same_files(a, b)? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Whether two tables of files have the same columns, paths and options for Parquet.
fn same_listing(a: &ListingTable, b: &ListingTable) -> bool {
    let [a_paths, b_paths] =
        [a, b].map(|table| table.table_paths().iter().map(|url| (url.prefix(), url.get_glob())));
    let [a_parquet, b_parquet] = [a, b].map(|table| {
        table.options().format.downcast_ref::<ParquetFormat>().map(ParquetFormat::options)
    });
    a.schema() == b.schema()
        && a_paths.eq(b_paths)
        && a.options().file_extension == b.options().file_extension
        && a.options().table_partition_cols == b.options().table_partition_cols
        && a_parquet == b_parquet
}

/// Fails if two trees of operators differ. Operators have no equality, so they are compared by
/// their text, columns and expressions.
fn compare_operators(sent: &dyn ExecutionPlan, received: &dyn ExecutionPlan) -> Result<()> {
    let [before, after] = [sent, received].map(|node| displayable(node).one_line().to_string());
    if before != after
        || sent.schema() != received.schema()
        || sent.children().len() != received.children().len()
        || expressions(sent)? != expressions(received)?
    {
        return exec_err!("{before}comes back as\n{after}");
    }
    let mut children = sent.children().into_iter().zip(received.children());
    children.try_for_each(|(sent, received)| compare_operators(&**sent, &**received))
}

/// An operator's expressions, less the dynamic filters that it fills in as it runs. Such a filter is
/// equal only to itself, and so would never match its decoded copy.
fn expressions(operator: &dyn ExecutionPlan) -> Result<Vec<Arc<dyn PhysicalExpr>>> {
    let mut all = Vec::new();
    operator.apply_expressions(&mut |expr| {
        all.push(Arc::clone(expr));
        Ok(TreeNodeRecursion::Continue)
    })?;
    let dynamic_filters = operator.dynamic_expressions_produced();
    all.retain(|expr| !dynamic_filters.contains(expr));
    Ok(all)
}
