//! Looks up the many boxes that a search asks about, for the implementations of
//! [`BoxCosts`](super::BoxCosts) that have an index.
//!
//! A large batch is cut into chunks, which run on all cores and between which it can be cancelled.

use rayon::prelude::*;

use crate::estimate::Guarantee;
use crate::index::{Answer, Query, RankIndex, Region};
use crate::measure::Order;
use crate::simd::SimdLevel;

/// Fewer boxes than this are not worth waking another thread for.
const MIN_CHUNK: usize = 32;
/// A cancelled search stops within this many lookups on each thread.
const MAX_CHUNK: usize = 1024;

/// Returns the Shannon entropy and the weight of each box, exactly or within a guarantee.
///
/// `check_cancelled` is called before each chunk of lookups, and stops the search by unwinding.
pub(crate) fn answers(
    index: &RankIndex,
    guarantee: Option<Guarantee>,
    regions: &[Region],
    check_cancelled: &(dyn Fn() + Sync),
) -> Vec<Answer> {
    let answer = |regions: &[Region]| {
        check_cancelled();
        let query = Query { order: Order::SHANNON, guarantee };
        index.answer(SimdLevel::best(), &query, &regions.to_vec().into())
    };
    if regions.len() <= MIN_CHUNK {
        return answer(regions);
    }
    let chunk = regions.len().div_ceil(rayon::current_num_threads()).clamp(MIN_CHUNK, MAX_CHUNK);
    regions.par_chunks(chunk).flat_map_iter(answer).collect()
}
