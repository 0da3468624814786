//! What a user of SQL sees, and how it is added to a DataFusion session.
//!
//! | Module | Job |
//! |---|---|
//! | [`catalog`] | Finds a session's indexes, by name or from a table in a plan |
//! | [`functions`] | The aggregate, scalar and table functions |
//! | [`rules`] | The analyzer and optimizer rules, which turn aggregates into lookups and keep plans correct |
//! | [`statements`] | The statements that DataFusion cannot run for us, such as `CREATE INDEX` |
//!
//! [`register`] adds the functions and rules to a session. A session has no hook for statements, so
//! those run through [`SessionContextExt`].

mod catalog;
mod functions;
mod rules;
mod statements;

use std::sync::Arc;

use datafusion::execution::SessionState;
use datafusion::optimizer::{AnalyzerRule, OptimizerRule};
use datafusion::prelude::SessionContext;

use self::catalog::Catalog;
#[cfg(feature = "cluster")]
pub(crate) use self::functions::without_index_notes;
use self::functions::{
    BoxFunction, EntropyFunction, Family, GridFunction, IndexListFunction, PartitionFunction,
    RangeFunction,
};
use self::rules::{
    ExpandRanges, GatherShardCalls, GuardWrites, KeepCasts, NumberTableCalls, RefreshIndexes,
    ResolveStaleProviders, RestorePlaceholders, UseIndexes,
};
#[cfg(feature = "cluster")]
pub(crate) use self::rules::{is_box_call, is_subquery, with_names_of};
pub use self::statements::SessionContextExt;
#[cfg(feature = "cli")]
pub(crate) use self::statements::{execute_plan, with_index_syntax};
use crate::measure::Formula;
use crate::table::EntropyOptions;

type SharedOptimizerRule = Arc<dyn OptimizerRule + Send + Sync>;

/// Adds every function, planner rule and setting to a session.
///
/// The session's query planner stays as it is, and a second call does no harm. The aggregates then
/// work on any table. To create indexes, see [`SessionContextExt`].
///
/// ```
/// # use datafusion::arrow::{array::AsArray, datatypes::Float64Type};
/// use datafusion::prelude::SessionContext;
///
/// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
/// let ctx = SessionContext::new();
/// datafusion_range_entropy::register(&ctx);
///
/// // Eight values that are equally frequent have an entropy of three bits.
/// let rows = ctx.sql("SELECT entropy(value % 8) FROM range(80)").await?.collect().await?;
/// let bits = rows[0].column(0).as_primitive::<Float64Type>().value(0);
/// assert!((bits - 3.0).abs() < 1e-9);
/// # Ok(()) }
/// ```
pub fn register(ctx: &SessionContext) {
    let catalog = Catalog::new(ctx);
    register_functions(ctx, &catalog);

    let state = ctx.state();
    let options = EntropyOptions::of(state.config_options());
    ctx.state_ref().write().config_mut().options_mut().extensions.insert(options);

    register_analyzer_rules(ctx, &state, &catalog);
    register_optimizer_rules(ctx, &state, catalog);
}

fn register_functions(ctx: &SessionContext, catalog: &Catalog) {
    ctx.register_udaf(EntropyFunction::plain().into());
    for family in Family::entropies() {
        ctx.register_udaf(EntropyFunction::new(family, None).into());
        ctx.register_udaf(RangeFunction::new(family).into());
        ctx.register_udf(BoxFunction::new(family, catalog.clone()).into());
    }
    for formula in Formula::DERIVED {
        ctx.register_udaf(EntropyFunction::new(Family::exact(formula), None).into());
    }
    ctx.register_udaf(EntropyFunction::new(Family::Divergence, None).into());
    ctx.register_udf(BoxFunction::new(Family::Divergence, catalog.clone()).into());
    ctx.register_udtf("entropy_indexes", Arc::new(IndexListFunction(catalog.clone())));
    ctx.register_udtf("entropy_partition", Arc::new(PartitionFunction(catalog.clone())));
    ctx.register_udtf("entropy_grid", Arc::new(GridFunction(catalog.clone())));
}

/// Appends our analyzer rules, unless `state`, a snapshot of the session, already has them.
fn register_analyzer_rules(ctx: &SessionContext, state: &SessionState, catalog: &Catalog) {
    let guard = GuardWrites(catalog.clone());
    if state.analyzer().rules.iter().all(|rule| rule.name() != guard.name()) {
        ctx.add_analyzer_rule(Arc::new(ResolveStaleProviders(catalog.clone())));
        ctx.add_analyzer_rule(Arc::new(guard));
    }
}

/// Puts our optimizer rules before and after those in `state`, a snapshot of the session. The
/// [`rules`] module gives the reasons for their order.
fn register_optimizer_rules(ctx: &SessionContext, state: &SessionState, catalog: Catalog) {
    let first: [SharedOptimizerRule; 4] = [
        Arc::new(RestorePlaceholders),
        Arc::new(ExpandRanges(catalog)),
        Arc::new(KeepCasts),
        Arc::new(NumberTableCalls),
    ];
    let last: [SharedOptimizerRule; 3] =
        [Arc::new(UseIndexes), Arc::new(GatherShardCalls), Arc::new(RefreshIndexes)];
    let is_ours = |name: &str| first.iter().chain(&last).any(|ours| ours.name() == name);
    let others = state.optimizers().iter().filter(|rule| !is_ours(rule.name()));

    // A session can only append a rule, so its own are taken out and put back between ours.
    for rule in state.optimizers() {
        ctx.remove_optimizer_rule(rule.name());
    }
    for rule in first.iter().chain(others).chain(&last) {
        ctx.add_optimizer_rule(Arc::clone(rule));
    }
}
