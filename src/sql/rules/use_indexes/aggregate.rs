//! Replaces one aggregate by a scan of its lookups, or notes why it has to be left as it is.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::{Aggregate, LogicalPlan, Projection, ident};
use datafusion::optimizer::OptimizerConfig;

use super::distinct_split::without_split;
use super::exec::{Lookups, lookup_scan, node_id};
use super::input::{self, InputPlan};
use super::planned::PlannedQuery;
use super::request::Request;
use super::shard_aggregate::ShardAggregate;
use super::source::Source;
use super::whole_aggregate::WholeAggregate;
use super::{choose, reason};
use crate::query::{Alternative, Decline, IndexQuery};
use crate::sql::rules::expr::with_names_of;
use crate::storage::ShardOptions;
use crate::table::IndexedTable;

/// Loading this many bytes of shards takes about as long as planning and starting a scan.
const QUICK_LOAD_BYTES: usize = 4 << 20;

/// The lookups for an aggregate, or else the aggregate with the reason that it has none.
pub(super) fn replace(
    aggregate: Aggregate,
    config: &dyn OptimizerConfig,
) -> Transformed<LogicalPlan> {
    // Finding out that a scan is quicker takes time, so it is not done again in a later pass.
    if reason::of(&aggregate) == Some(&Decline::Slower) {
        return Transformed::no(LogicalPlan::Aggregate(aggregate));
    }
    let (whole, below) = without_split(&aggregate);
    let mut declines = Vec::new();
    for source in Source::all_of(below) {
        let read = source.and_then(|source| Ok((Request::of(&whole, &source)?, source)));
        match read {
            Ok((request, source)) => match plan_lookups(&aggregate, &request, &source, config) {
                Ok(lookups) => return Transformed::yes(lookups),
                // Either side of a join may be tried as the indexed table. The side whose columns are
                // measured gets this far, and its reason is the one that helps the user.
                Err(decline) => declines.insert(0, decline),
            },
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
    let alternative = Alternative::Scan {
        is_in_memory: table.in_memory().is_some(),
        input_rows: source.joined.map_or(Some(1), input::most_rows),
        mean_shard_rows: 0,
    };
    let planned = PlannedQuery::new(table, query, alternative)?;
    let input = InputPlan::of(&planned.query, source)?;
    if input.is_none() {
        check_shards_stay_loaded(&planned)?;
    }
    Ok(plan_in_place_of(aggregate, planned, input)?)
}

/// A plan that has the columns of `aggregate`, and gets them from the lookups of `planned`.
fn plan_in_place_of(
    aggregate: &Aggregate,
    planned: PlannedQuery,
    input: Option<InputPlan>,
) -> Result<LogicalPlan> {
    let mut name = planned.to_string();
    // DataFusion takes two scans of one name for the same table. The description tells plain boxes
    // apart, but does not show all of a larger query or of its input.
    if !planned.query.is_of_single_boxes() || input.is_some() {
        name = format!("{name} #{:x}", node_id(aggregate));
    }
    let lookups: Arc<dyn Lookups> = if planned.query.is_in_shards() {
        Arc::new(ShardAggregate::new(planned, LogicalPlan::Aggregate(aggregate.clone())))
    } else {
        Arc::new(WholeAggregate { planned })
    };
    let scan = lookup_scan(name, lookups, input)?;
    let columns = scan.schema().columns().into_iter().map(|column| ident(column.name));
    Projection::try_new(with_names_of(columns, &aggregate.schema), Arc::new(scan))
        .map(LogicalPlan::Projection)
}

/// Declines a query that has only counts and sums in it, unless its indexes are surely current.
///
/// A user who asks for an entropy expects an index to be used, and so accepts a rebuild. A plain
/// count must never wait for one, nor miss a change to a source whose changes cannot be seen.
fn check_is_current(table: &IndexedTable, query: &IndexQuery) -> Result<(), Decline> {
    if query.has_statistic() {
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

/// Declines a query that has only counts and sums in it, if its shards do not fit in memory
/// together. It would then load many of them every time, and they are larger than the columns that
/// a scan reads.
fn check_shards_stay_loaded(planned: &PlannedQuery) -> Result<(), Decline> {
    let query = &planned.query;
    let is_here = ShardOptions::of(&query.options).cluster.is_none();
    if query.is_in_shards()
        && is_here
        && !query.has_statistic()
        && planned.touched_shards().any(|touched| touched.reloaded_bytes > QUICK_LOAD_BYTES)
    {
        return Err(Decline::unfit("the shards do not stay in memory"));
    }
    Ok(())
}
