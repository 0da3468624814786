//! Functions, index statements and planner rules.

mod catalog;
mod functions;
mod rules;
mod statements;

use std::sync::Arc;

use datafusion::optimizer::{AnalyzerRule, OptimizerRule};
use datafusion::prelude::SessionContext;

use self::catalog::Catalog;
#[cfg(feature = "cluster")]
pub(crate) use self::functions::without_preferred_index;
use self::functions::{
    BoxFunction, EntropyFunction, Family, GridFunction, IndexListFunction, PartitionFunction,
    RangeFunction,
};
use self::rules::{
    ExpandRanges, GuardWrites, KeepCasts, NumberTableCalls, RefreshIndexes, ResolveStaleProviders,
    RestorePlaceholders, UseIndexes,
};
#[cfg(feature = "cluster")]
pub(crate) use self::rules::{ShardTable, is_box_call, is_subquery, with_names_of};
pub use self::statements::SessionContextExt;
#[cfg(feature = "cli")]
pub(crate) use self::statements::execute_plan;
use crate::table::EntropyOptions;

type Rule = Arc<dyn OptimizerRule + Send + Sync>;

/// Adds every function, planner rule and setting to a session. Its query planner stays as it is,
/// and a second call does no harm.
pub fn register(ctx: &SessionContext) {
    let catalog = Catalog::new(ctx);
    ctx.register_udaf(EntropyFunction::plain().into());
    for family in Family::all() {
        ctx.register_udaf(EntropyFunction::new(family, None).into());
        ctx.register_udaf(RangeFunction::new(family).into());
        ctx.register_udf(BoxFunction::new(family, catalog.clone()).into());
    }
    ctx.register_udtf("entropy_indexes", Arc::new(IndexListFunction(catalog.clone())));
    ctx.register_udtf("entropy_partition", Arc::new(PartitionFunction(catalog.clone())));
    ctx.register_udtf("entropy_grid", Arc::new(GridFunction(catalog.clone())));

    let state = ctx.state();
    let options = EntropyOptions::of(state.config_options());
    ctx.state_ref().write().config_mut().options_mut().extensions.insert(options);

    let guard = GuardWrites(catalog.clone());
    if state.analyzer().rules.iter().all(|rule| rule.name() != guard.name()) {
        ctx.add_analyzer_rule(Arc::new(ResolveStaleProviders(catalog.clone())));
        ctx.add_analyzer_rule(Arc::new(guard));
    }

    // A session can only append a rule, so its own are taken out and put back between ours.
    let first: [Rule; 4] = [
        Arc::new(RestorePlaceholders),
        Arc::new(ExpandRanges(catalog.clone())),
        Arc::new(KeepCasts),
        Arc::new(NumberTableCalls),
    ];
    let last: [Rule; 2] = [Arc::new(UseIndexes(catalog)), Arc::new(RefreshIndexes)];
    let is_ours = |rule: &Rule| first.iter().chain(&last).any(|ours| ours.name() == rule.name());
    for rule in state.optimizers() {
        ctx.remove_optimizer_rule(rule.name());
    }
    for rule in
        first.iter().chain(state.optimizers().iter().filter(|rule| !is_ours(rule))).chain(&last)
    {
        ctx.add_optimizer_rule(Arc::clone(rule));
    }
}
