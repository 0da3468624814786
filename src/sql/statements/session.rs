//! The methods that a `SessionContext` gains.
//!
//! Functions and rules can be registered with a session, but new statements cannot. So
//! [`SessionContextExt`] gives a session a second way to run SQL, which looks at each statement
//! before DataFusion plans it.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::common::{Result, TableReference, plan_err};
use datafusion::prelude::{DataFrame, SessionContext};

use super::execute::{execute_plan, no_rows};
use super::index::{IndexStatement, with_index_syntax};
use crate::lookup::IndexSpec;
use crate::runtime::{Listener, Progress};
use crate::sql::catalog::{Catalog, wrap_in_indexed_table};
use crate::table::IndexedTable;

/// Keeps other crates from implementing [`SessionContextExt`], so that it can gain methods.
mod sealed {
    pub trait Sealed {}
    impl Sealed for super::SessionContext {}
}

/// Index statements for a [`SessionContext`] that [`register`](crate::register) has been called on.
///
/// ```
/// # use datafusion::arrow::{array::AsArray, datatypes::Float64Type};
/// use datafusion::prelude::SessionContext;
/// use datafusion_range_entropy::{SessionContextExt, register};
///
/// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
/// let ctx = SessionContext::new();
/// register(&ctx);
/// ctx.sql("CREATE TABLE t AS SELECT value AS x, value % 8 AS c FROM range(100)").await?;
/// ctx.sql_with_indexes("CREATE INDEX by_x ON t USING entropy (x) INCLUDE (c)").await?;
///
/// // The rows from 0 to 3 have four different colors, which is two bits.
/// let rows = ctx.sql("SELECT box_shannon('by_x', 0, 3)").await?.collect().await?;
/// let bits = rows[0].column(0).as_primitive::<Float64Type>().value(0);
/// assert!((bits - 2.0).abs() < 1e-9);
///
/// ctx.sql_with_indexes("DROP INDEX by_x").await?;
/// assert_eq!(ctx.sql("SELECT * FROM entropy_indexes()").await?.count().await?, 0);
/// # Ok(()) }
/// ```
#[async_trait]
pub trait SessionContextExt: sealed::Sealed {
    /// Runs a statement as [`SessionContext::sql`] does, and also takes `CREATE INDEX`, `DROP INDEX`
    /// and `RESET` of the `entropy.` settings.
    ///
    /// A `CREATE OR REPLACE` that fails leaves the old table in place, with its indexes.
    async fn sql_with_indexes(&self, sql: &str) -> Result<DataFrame>;

    /// Builds an index on a registered table, as `CREATE INDEX` does. An [`IndexedTable`] that wraps
    /// the table takes its place in the catalog.
    ///
    /// # Errors
    /// If there is no such table, the session already has an index of that name, or
    /// [`IndexedTable::create_index`] fails.
    async fn create_index(
        &self,
        table: impl Into<TableReference> + Send,
        spec: IndexSpec,
    ) -> Result<()>;

    /// Has `observer` called, from any thread, as this session's index builds go on. It replaces
    /// any earlier observer of progress.
    ///
    /// ```
    /// # use std::sync::mpsc::channel;
    /// # use datafusion::prelude::SessionContext;
    /// use datafusion_range_entropy::{IndexSpec, SessionContextExt, Stage, register};
    ///
    /// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
    /// # let ctx = SessionContext::new();
    /// # register(&ctx);
    /// # ctx.sql("CREATE TABLE t AS SELECT value AS x, value % 8 AS c FROM range(100)").await?;
    /// let (sender, stages) = channel();
    /// ctx.on_index_progress(move |progress| sender.send(progress.stage).unwrap());
    /// ctx.create_index("t", IndexSpec::new("by_x", ["x"], ["c"])).await?;
    /// assert_eq!(stages.try_iter().last(), Some(Stage::Done));
    /// # Ok(()) }
    /// ```
    fn on_index_progress(&self, observer: impl Fn(Progress<'_>) + Send + Sync + 'static);

    /// Has `observer` called, from any thread, with each notice. It replaces any earlier observer
    /// of notices.
    ///
    /// A notice is something that a user would want to know but is no error, such as that a saved
    /// index was damaged and is rebuilt. With no observer, notices go to `log::warn!`.
    ///
    /// ```
    /// # use datafusion::prelude::SessionContext;
    /// use datafusion_range_entropy::SessionContextExt;
    ///
    /// let ctx = SessionContext::new();
    /// ctx.on_index_notice(|notice| eprintln!("notice: {notice}"));
    /// ```
    fn on_index_notice(&self, observer: impl Fn(&str) + Send + Sync + 'static);
}

#[async_trait]
impl SessionContextExt for SessionContext {
    async fn sql_with_indexes(&self, sql: &str) -> Result<DataFrame> {
        let state = self.state();
        let parser = &state.config_options().sql_parser;
        let statement = state
            .sql_to_statement(sql, &parser.dialect)
            .map_err(|error| with_index_syntax(error, sql))?;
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
                // Every name is looked up first, so that one wrong name drops nothing.
                let names = names.iter().filter(|name| !if_exists || catalog.has_index(name));
                let indexes = names.map(|name| catalog.index(name)).collect::<Result<Vec<_>>>()?;
                for found in indexes {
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
        let table = table_to_index(self, table.into(), &spec).await?;
        table.create_index(&self.state(), spec).await
    }

    fn on_index_progress(&self, observer: impl Fn(Progress<'_>) + Send + Sync + 'static) {
        update_listener(self, |listener| listener.with_progress(observer));
    }

    fn on_index_notice(&self, observer: impl Fn(&str) + Send + Sync + 'static) {
        update_listener(self, |listener| listener.with_notices(observer));
    }
}

/// Replaces the [`Listener`] in the session's configuration with what `change` makes of it.
fn update_listener(ctx: &SessionContext, change: impl FnOnce(Listener) -> Listener) {
    let state = ctx.state_ref();
    let mut state = state.write();
    let listener = change(Listener::of(state.config()));
    state.config_mut().set_extension(Arc::new(listener));
}

/// The [`IndexedTable`] on which to build `spec`.
///
/// A plain table is wrapped in the catalog before the build starts, so that the wrapper sees every
/// write from then on.
async fn table_to_index(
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
    // A `spec` that does not fit the table is refused before the catalog changes.
    table.define(spec.clone())?;
    if provider.is::<IndexedTable>() {
        return Ok(table);
    }
    wrap_in_indexed_table(ctx, name)
}
