//! What a `SessionContext` gains beyond functions and rules.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::common::{Result, TableReference, plan_err};
use datafusion::prelude::{DataFrame, SessionContext};

use super::execute::{execute_plan, no_rows};
use super::index::IndexStatement;
use crate::lookup::IndexSpec;
use crate::runtime::{Listener, Progress};
use crate::sql::catalog::{Catalog, wrap_in_indexed_table};
use crate::table::IndexedTable;

mod sealed {
    pub trait Sealed {}
    impl Sealed for super::SessionContext {}
}

/// Index statements for a [`SessionContext`] that [`register`](crate::register) has been called on.
#[async_trait]
pub trait SessionContextExt: sealed::Sealed {
    /// As [`SessionContext::sql`], and also runs `CREATE INDEX`, `DROP INDEX` and `RESET` of our
    /// settings. A `CREATE OR REPLACE` that fails leaves the old table in place, with its indexes.
    async fn sql_with_indexes(&self, sql: &str) -> Result<DataFrame>;

    /// Builds an index on a registered table, which an [`IndexedTable`] then wraps.
    async fn create_index(
        &self,
        table: impl Into<TableReference> + Send,
        spec: IndexSpec,
    ) -> Result<()>;

    /// Has `observer` called, from any thread, as this session's index builds go on.
    fn on_index_progress(&self, observer: impl Fn(Progress<'_>) + Send + Sync + 'static);

    /// Has `observer` told, from any thread, of what a user would want to know but is no error: that a
    /// saved index was damaged and is rebuilt, say. With no observer, notices go to `log::warn!`.
    fn on_index_notice(&self, observer: impl Fn(&str) + Send + Sync + 'static);
}

#[async_trait]
impl SessionContextExt for SessionContext {
    async fn sql_with_indexes(&self, sql: &str) -> Result<DataFrame> {
        let state = self.state();
        let parser = &state.config_options().sql_parser;
        let statement = state.sql_to_statement(sql, &parser.dialect)?;
        let catalog = Catalog::new(self);
        match IndexStatement::parse(&statement, parser.enable_ident_normalization)? {
            None => {
                return execute_plan(self, state.statement_to_plan(statement).await?).await;
            }
            Some(IndexStatement::Create { table, spec, if_not_exists }) => {
                if !(if_not_exists && catalog.has_index(&spec.name)) {
                    self.create_index(table, *spec).await?;
                }
            }
            Some(IndexStatement::Drop { names, if_exists }) => {
                let names = names.iter().filter(|name| !if_exists || catalog.has_index(name));
                for found in names.map(|name| catalog.index(name)).collect::<Result<Vec<_>>>()? {
                    found.table.drop_index(found.name()).await;
                }
            }
        }
        no_rows(self)
    }

    async fn create_index(
        &self,
        table: impl Into<TableReference> + Send,
        spec: IndexSpec,
    ) -> Result<()> {
        if Catalog::new(self).has_index(&spec.name) {
            return plan_err!(
                "index \"{}\" already exists: choose another name, or drop it first",
                spec.name
            );
        }
        let table = wrap(self, table.into(), &spec).await?;
        table.create_index(&self.state(), spec).await
    }

    fn on_index_progress(&self, observer: impl Fn(Progress<'_>) + Send + Sync + 'static) {
        listen(self, |listener| listener.with_progress(observer));
    }

    fn on_index_notice(&self, observer: impl Fn(&str) + Send + Sync + 'static) {
        listen(self, |listener| listener.with_notices(observer));
    }
}

fn listen(ctx: &SessionContext, change: impl FnOnce(Listener) -> Listener) {
    let state = ctx.state_ref();
    let mut state = state.write();
    let listener = change(Listener::of(state.config()));
    state.config_mut().set_extension(Arc::new(listener));
}

/// Puts an [`IndexedTable`] in a table's place before the build starts, so that it sees every write
/// from then on.
async fn wrap(
    ctx: &SessionContext,
    name: TableReference,
    spec: &IndexSpec,
) -> Result<IndexedTable> {
    if !ctx.table_exist(name.clone())? {
        return plan_err!(
            "there is no table {name}: create it first, with CREATE EXTERNAL TABLE for a file"
        );
    }
    let provider = ctx.table_provider(name.clone()).await?;
    let table = IndexedTable::new(Arc::clone(&provider));
    table.define(spec.clone())?;
    if provider.is::<IndexedTable>() {
        return Ok(table);
    }
    wrap_in_indexed_table(ctx, name)
}
