//! Reads the two aggregates that DataFusion makes of a `count(DISTINCT)` as the one that was written.
//!
//! DataFusion splits `count(DISTINCT c)` into an aggregate that also groups by `c`, and one above it that
//! counts those groups. An index counts colors directly, which is far quicker than listing them.

use datafusion::functions_aggregate::count::Count;
use datafusion::functions_aggregate::sum::Sum;
use datafusion::logical_expr::{Aggregate, Expr, LogicalPlan};

use super::request::{AggregateExprs, aggregate_call};

/// The keys and calls of an aggregate, and the plan that they read. If `outer` is the upper half of
/// a split, they are those of the aggregate as it was before the split.
pub(super) fn without_split(outer: &Aggregate) -> (AggregateExprs, &LogicalPlan) {
    if let LogicalPlan::Aggregate(inner) = &*outer.input
        && let Some(calls) = rejoined(outer, inner)
    {
        return (calls, &inner.input);
    }
    (
        AggregateExprs { keys: outer.group_expr.clone(), calls: outer.aggr_expr.clone() },
        &outer.input,
    )
}

/// The keys and calls of the one aggregate that does the work of `outer` above `inner`, if there is
/// one. `inner` must have just one key that `outer` lacks, which is what was counted.
fn rejoined(outer: &Aggregate, inner: &Aggregate) -> Option<AggregateExprs> {
    let place_of =
        |expr: &Expr| inner.schema.maybe_index_of_column(expr.clone().unalias().try_as_col()?);
    let kept: Vec<usize> = outer.group_expr.iter().map(place_of).collect::<Option<_>>()?;
    let dropped: Vec<usize> =
        (0..inner.group_expr.len()).filter(|place| !kept.contains(place)).collect();
    let [counted] = dropped[..] else { return None };
    if inner.group_expr.iter().any(|key| matches!(key, Expr::GroupingSet(_))) {
        return None;
    }
    let keys =
        kept.iter().map(|&place| inner.group_expr.get(place).cloned()).collect::<Option<_>>()?;

    let rejoin = |call: &Expr| {
        let mut call = aggregate_call(call)?.clone();
        let [argument] = &call.params.args[..] else { return None };
        let place =
            place_of(argument).filter(|_| !call.params.distinct && call.params.filter.is_none())?;
        if call.func.inner().is::<Count>() && place == counted {
            call.params.distinct = true;
            call.params.args = vec![inner.group_expr[counted].clone()];
            return Some(Expr::AggregateFunction(call));
        }
        // A sum of sums is the sum of all.
        let partial =
            aggregate_call(inner.aggr_expr.get(place.checked_sub(inner.group_expr.len())?)?)?;
        let are_sums = [&call, partial].iter().all(|call| call.func.inner().is::<Sum>());
        (are_sums && !partial.params.distinct).then(|| Expr::AggregateFunction(partial.clone()))
    };
    Some(AggregateExprs { keys, calls: outer.aggr_expr.iter().map(rejoin).collect::<Option<_>>()? })
}
