//! Runs the statements that DataFusion plans rightly, but would not run as its users expect.
//!
//! - DataFusion's `CREATE OR REPLACE` drops the old table first, so a query or a path that fails
//!   takes the table and its indexes with it. Here the new table is made first.
//! - DataFusion's `RESET` knows no settings but its own. Here it also resets the `entropy.` ones.

use std::sync::Arc;

use datafusion::catalog::{MemTable, TableProvider};
use datafusion::common::{DFSchema, Result, TableReference, exec_err};
use datafusion::logical_expr::{
    CreateExternalTable, CreateMemoryTable, DdlStatement, LogicalPlan, LogicalPlanBuilder,
    Statement, TableType,
};
use datafusion::prelude::{DataFrame, SessionContext};

use crate::sql::catalog::replace_table;
use crate::table::EntropyOptions;

/// Runs the statements above itself, and hands any other plan to
/// [`SessionContext::execute_logical_plan`].
///
/// # Errors
/// If the statement fails.
pub(crate) async fn execute_plan(ctx: &SessionContext, plan: LogicalPlan) -> Result<DataFrame> {
    match plan {
        LogicalPlan::Statement(Statement::ResetVariable(reset))
            if reset.variable.starts_with("entropy.") =>
        {
            let state = ctx.state_ref();
            EntropyOptions::reset(state.write().config_mut().options_mut(), &reset.variable)?;
        }
        LogicalPlan::Ddl(DdlStatement::CreateMemoryTable(create))
            if create.or_replace
                && !(create.if_not_exists || create.temporary)
                && table_type(ctx, &create.name).await?.is_some() =>
        {
            let name = create.name.clone();
            let table = Box::pin(memory_table(ctx, create)).await?;
            replace_table(ctx, name, table)?;
        }
        LogicalPlan::Ddl(DdlStatement::CreateExternalTable(create))
            if create.or_replace
                && !(create.if_not_exists || create.temporary)
                && table_type(ctx, &create.name).await? == Some(TableType::Base) =>
        {
            let table = external_table(ctx, &create).await?;
            replace_table(ctx, create.name.clone(), table)?;
        }
        other => return ctx.execute_logical_plan(other).await,
    }
    no_rows(ctx)
}

/// The empty result of a statement that is not a query.
pub(super) fn no_rows(ctx: &SessionContext) -> Result<DataFrame> {
    Ok(DataFrame::new(ctx.state(), LogicalPlanBuilder::empty(false).build()?))
}

/// The type of the table `name`, or `None` if there is no such table.
async fn table_type(ctx: &SessionContext, name: &TableReference) -> Result<Option<TableType>> {
    if !ctx.table_exist(name.clone())? {
        return Ok(None);
    }
    Ok(Some(ctx.table_provider(name.clone()).await?.table_type()))
}

/// Runs the query of a `CREATE TABLE`, and returns its rows as a table that is not yet registered.
async fn memory_table(
    ctx: &SessionContext,
    create: CreateMemoryTable,
) -> Result<Arc<dyn TableProvider>> {
    let state = ctx.state();
    // The columns' types are known only once the query is analyzed.
    let query = state.optimize(&create.input)?;
    let schema = Arc::clone(query.schema().inner());
    DFSchema::try_from(Arc::clone(&schema))?.check_names()?;
    let rows = DataFrame::new(state, query).collect_partitioned().await?;
    let table = MemTable::try_new(schema, rows)?
        .with_constraints(create.constraints)
        .with_column_defaults(create.column_defaults.into_iter().collect());
    Ok(Arc::new(table))
}

/// Opens the table of a `CREATE EXTERNAL TABLE`, without registering it.
async fn external_table(
    ctx: &SessionContext,
    create: &CreateExternalTable,
) -> Result<Arc<dyn TableProvider>> {
    let state = ctx.state();
    // Listings and statistics are cached under their table's name, so the old table's must go.
    let caches = &state.runtime_env().cache_manager;
    if let Some(listings) = caches.get_list_files_cache() {
        listings.drop_table_entries(&create.name)?;
    }
    if let Some(statistics) = caches.get_file_statistic_cache() {
        statistics.drop_table_entries(&create.name)?;
    }
    let format = &create.file_type;
    let Some(factory) = state.table_factories().get(&format.to_uppercase()) else {
        return exec_err!("Unable to find factory for {format}");
    };
    factory.create(&state, create).await
}
