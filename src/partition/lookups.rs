//! Looking up the many boxes that a search asks about.

use rayon::prelude::*;

use crate::estimate::Guarantee;
use crate::index::{Answer, Query, RankIndex, Region};
use crate::measure::Order;
use crate::simd::SimdLevel;

/// Fewer boxes than this are not worth waking another thread for.
const MIN_SHARE: usize = 32;
/// A cancelled search stops within this many lookups on each thread.
const MAX_SHARE: usize = 1024;

/// The Shannon entropy and weight of boxes, on all cores. `check` is called between lookups.
pub(crate) fn answers(
    index: &RankIndex,
    guarantee: Option<Guarantee>,
    regions: &[Region],
    check: &(dyn Fn() + Sync),
) -> Vec<Answer> {
    let answer = |regions: &[Region]| {
        check();
        let query = Query { order: Order::SHANNON, guarantee };
        index.answer(SimdLevel::best(), &query, &regions.to_vec().into())
    };
    if regions.len() <= MIN_SHARE {
        return answer(regions);
    }
    let share = regions.len().div_ceil(rayon::current_num_threads()).clamp(MIN_SHARE, MAX_SHARE);
    regions.par_chunks(share).flat_map_iter(answer).collect()
}
