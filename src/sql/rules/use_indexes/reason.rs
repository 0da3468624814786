//! Has `EXPLAIN` say why an entropy over an indexed table is left to the scan.
//!
//! An operator of our own would get in the way of DataFusion's rules, and could slow the scan. So the
//! reason is kept in the aggregate's first entropy function, which prints it after its arguments:
//!
//! ```text
//! AggregateExec: aggr=[entropy(dest) [scanned: no index has the coordinate "origin"] as entropy(dest)]
//! ```

use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::{Aggregate, Expr, LogicalPlan};

use super::request::aggregate_call;
use crate::query::Decline;
use crate::sql::functions::EntropyFunction;
use crate::sql::rules::expr::call_of;

/// The place of an aggregate's first entropy, and its function.
fn first_entropy(aggregate: &Aggregate) -> Option<(usize, &EntropyFunction)> {
    let mut calls = aggregate.aggr_expr.iter().enumerate();
    calls.find_map(|(place, call)| Some((place, call_of::<EntropyFunction>(call)?.0)))
}

/// The reason that an earlier pass gave an aggregate.
pub(super) fn of(aggregate: &Aggregate) -> Option<&Decline> {
    first_entropy(aggregate)?.1.scan_reason.as_ref()
}

/// Gives an aggregate a reason, if it has an entropy.
pub(super) fn note(mut aggregate: Aggregate, reason: Option<Decline>) -> Transformed<LogicalPlan> {
    let noted = first_entropy(&aggregate).and_then(|(place, function)| {
        let mut call = aggregate_call(&aggregate.aggr_expr[place])?.clone();
        // A `DISTINCT` call gets no reason. That would give it an alias, and with an alias
        // DataFusion would no longer split it into two aggregates.
        if reason.is_none() || function.scan_reason == reason || call.params.distinct {
            return None;
        }
        call.func = Arc::new(function.clone().with_scan_reason(reason).into());
        Some((place, Expr::AggregateFunction(call)))
    });
    let Some((place, call)) = noted else {
        return Transformed::no(LogicalPlan::Aggregate(aggregate));
    };
    // A call is printed in full only where it has an alias.
    let column = aggregate.schema.fields().len() - aggregate.aggr_expr.len() + place;
    let (table, field) = aggregate.schema.qualified_field(column);
    aggregate.aggr_expr[place] = call.alias_qualified(table.cloned(), field.name());
    Transformed::yes(LogicalPlan::Aggregate(aggregate))
}
