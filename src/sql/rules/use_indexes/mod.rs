//! The optimizer rule that answers aggregates from indexes.
//!
//! It turns
//!
//! ```text
//! Aggregate: groupBy=[[date_trunc('day', t.time)]], aggr=[[entropy(t.c), count(1)]]
//!   Filter: t.x >= 1 AND t.x < 5
//!     TableScan: t
//! ```
//!
//! into a scan of a table of the answer, which needs no query planner of its own:
//!
//! ```text
//! Projection: date_trunc('day', t.time), entropy(t.c), count(1)
//!   TableScan: EntropyLookup: index=i, method=auto, box=[x >= 1 AND x < 5], groups=[date_trunc(day, time)]
//! ```
//!
//! 1. [`source`] checks that the aggregate reads one indexed table, perhaps joined with something else,
//!    and writes every expression in that table's own columns.
//! 2. [`request`] reads what each call measures, and [`choose`] gives it an index.
//! 3. [`planned`] has [`crate::query`] work out the boxes, and weigh them against a scan.
//! 4. [`exec`] has the table of the answer, which [`whole_aggregate`] or [`shard_aggregate`] fills. [`subquery`]
//!    turns a subquery that is asked for each row into the function of [`row_lookup`] instead.
//!
//! Any of the first three can decline, which leaves the aggregate as it was. [`reason`] then has
//! `EXPLAIN` say why. The lookups themselves wait until the plan runs.
//!
//! [`GatherShardCalls`] is a second rule, for the functions that look up a box for each row in shards.

mod choose;
mod exec;
mod gathered;
mod input;
mod planned;
mod reason;
mod request;
mod row_lookup;
mod shard_aggregate;
mod shard_call;
mod shard_calls;
mod source;
mod subquery;
mod whole_aggregate;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNodeRecursion};
use datafusion::logical_expr::{Aggregate, LogicalPlan, Projection, ident};
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};

use self::exec::{Lookups, lookup_scan, node_id};
use self::input::Input;
use self::planned::PlannedQuery;
use self::request::Request;
pub(super) use self::row_lookup::RowLookup;
use self::shard_aggregate::ShardAggregate;
pub(in crate::sql) use self::shard_calls::GatherShardCalls;
use self::source::{Source, indexed_table};
use self::whole_aggregate::WholeAggregate;
use super::expr::with_names_of;
use crate::query::{Decline, IndexQuery, Rival};
use crate::storage::ShardOptions;
use crate::table::{EntropyOptions, IndexedTable};

/// Loading this many bytes of shards takes about as long as planning and starting a scan.
const QUICK_LOAD_BYTES: usize = 4 << 20;

/// Replaces each aggregate by lookups, if indexes can answer every call in it sooner than a scan.
#[derive(Debug)]
pub(in crate::sql) struct UseIndexes;

impl OptimizerRule for UseIndexes {
    fn name(&self) -> &'static str {
        "use_entropy_indexes"
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        // `PREPARE` has no start time. Its plan has not been analyzed, and `EXECUTE` optimizes again.
        if config.query_execution_start_time().is_none()
            || !EntropyOptions::of(&config.options()).rewrite
            || !reads_an_indexed_table(&plan)?
        {
            return Ok(Transformed::no(plan));
        }
        plan.transform_down_with_subqueries(|node| {
            if asks_for_first_distinct_rows(&node)? {
                return Ok(Transformed::new(node, false, TreeNodeRecursion::Jump));
            }
            subquery::replace_in(node, &config.options())?.transform_data(|node| match node {
                LogicalPlan::Aggregate(aggregate) => Ok(replace(aggregate, config)),
                other => Ok(Transformed::no(other)),
            })
        })
    }
}

fn reads_an_indexed_table(plan: &LogicalPlan) -> Result<bool> {
    let search = plan.apply_with_subqueries(|node| {
        let is_found =
            matches!(node, LogicalPlan::TableScan(scan) if indexed_table(scan).is_some());
        Ok(if is_found { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
    });
    Ok(search? == TreeNodeRecursion::Stop)
}

/// Whether a plan is like `SELECT DISTINCT c FROM t LIMIT 5`. A scan stops as soon as it has those rows,
/// while an index would list every value.
fn asks_for_first_distinct_rows(plan: &LogicalPlan) -> Result<bool> {
    if !matches!(plan, LogicalPlan::Limit(limit) if limit.fetch.is_some()) {
        return Ok(false);
    }
    let search = plan.apply_with_subqueries(|node| {
        let can_stop_early = match node {
            LogicalPlan::Limit(_) | LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) => {
                true
            }
            LogicalPlan::Aggregate(aggregate) => aggregate.aggr_expr.is_empty(),
            LogicalPlan::TableScan(scan) => scan.filters.is_empty(),
            _ => false,
        };
        Ok(if can_stop_early { TreeNodeRecursion::Continue } else { TreeNodeRecursion::Stop })
    });
    Ok(search? != TreeNodeRecursion::Stop)
}

/// The lookups for an aggregate, or else the aggregate with the reason that it has none.
fn replace(aggregate: Aggregate, config: &dyn OptimizerConfig) -> Transformed<LogicalPlan> {
    // Finding out that a scan is quicker takes time, so it is not done again in a later pass.
    if reason::of(&aggregate) == Some(&Decline::Slower) {
        return Transformed::no(LogicalPlan::Aggregate(aggregate));
    }
    let (whole, below) = request::without_split(&aggregate);
    let mut declines = Vec::new();
    for source in Source::all_of(below) {
        let read = source.and_then(|source| Ok((Request::of(&whole, &source)?, source)));
        match read.map(|(request, source)| plan_lookups(&aggregate, &request, &source, config)) {
            Ok(Ok(lookups)) => return Transformed::yes(lookups),
            // Of the two sides of a join, the one whose columns are measured has the telling reason.
            Ok(Err(decline)) => declines.insert(0, decline),
            Err(decline) => declines.push(decline),
        }
    }
    reason::note(aggregate, declines.into_iter().next())
}

/// A plan with the columns of `aggregate`, which answers its `request` from indexes.
fn plan_lookups(
    aggregate: &Aggregate,
    request: &Request,
    source: &Source,
    config: &dyn OptimizerConfig,
) -> Result<LogicalPlan, Decline> {
    if request.is_in_statistics(source) {
        return Err(Decline::unfit("the table knows its number of rows"));
    }
    let table = &source.table;
    let query = choose::indexes_for(request, table, &aggregate.schema, config.options())?;
    if query.is_in_shards() && ShardOptions::of(&query.options).leaves_aggregates_to_scan {
        return Err(Decline::unfit("the shards have declined it"));
    }
    check_is_current(table, &query)?;
    let rival = Rival::Scan {
        is_in_memory: table.in_memory().is_some(),
        input_rows: source.joined.map_or(Some(1), input::most_rows),
        mean_shard_rows: 0,
    };
    let planned = PlannedQuery::new(table, query, rival)?;
    let input = Input::of(&planned.query, source)?;
    if input.is_none() {
        check_shards_stay_loaded(&planned)?;
    }
    Ok(stand_in(aggregate, planned, input)?)
}

/// A plan that has the columns of `aggregate`, and gets them from the lookups of `planned`.
fn stand_in(
    aggregate: &Aggregate,
    planned: PlannedQuery,
    input: Option<Input>,
) -> Result<LogicalPlan> {
    let mut name = planned.to_string();
    if !planned.query.is_of_single_boxes() || input.is_some() {
        name = format!("{name} #{:x}", node_id(aggregate));
    }
    let lookups: Arc<dyn Lookups> = if planned.query.is_in_shards() {
        Arc::new(ShardAggregate::new(planned, LogicalPlan::Aggregate(aggregate.clone())))
    } else {
        Arc::new(WholeAggregate(planned))
    };
    let scan = lookup_scan(name, lookups, input)?;
    let columns = scan.schema().columns().into_iter().map(|column| ident(column.name));
    Projection::try_new(with_names_of(columns, &aggregate.schema), Arc::new(scan))
        .map(LogicalPlan::Projection)
}

/// Declines a query that has only counts and sums in it, unless its indexes are surely current.
///
/// Whoever asks for an entropy expects an index to be used. A plain count must never wait for a rebuild,
/// nor miss a change to a source whose changes cannot be seen.
fn check_is_current(table: &IndexedTable, query: &IndexQuery) -> Result<(), Decline> {
    if query.measures_mix() {
        return Ok(());
    }
    let is_current = query.selections.iter().all(|selection| {
        table.index(selection.index.name()).is_some_and(|index| {
            index.version.can_see_changes()
                && index.is_surely_current(&**table.source(), &query.options)
        })
    });
    if is_current { Ok(()) } else { Err(Decline::unfit("the table may have changed")) }
}

/// Declines a query that has only counts and sums in it, if it would read many shards from their files every time.
/// Those are larger than the columns that a scan reads.
fn check_shards_stay_loaded(planned: &PlannedQuery) -> Result<(), Decline> {
    let query = &planned.query;
    let is_here = ShardOptions::of(&query.options).cluster.is_none();
    if query.is_in_shards()
        && is_here
        && !query.measures_mix()
        && planned.reach().any(|reach| reach.reloaded_bytes > QUICK_LOAD_BYTES)
    {
        return Err(Decline::unfit("the shards do not stay in memory"));
    }
    Ok(())
}
