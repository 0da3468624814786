//! The divergences of a query, for all of its groups at once.
//!
//! Other measures are found a chunk of groups at a time. But one side of a divergence is often the
//! same in every group, and each chunk would look it up again. With all the groups together, it is
//! looked up once.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array};

use super::boxes::SortedBoxes;
use super::colors::ColorFilter;
use super::index_query::{Comparison, IndexQuery};
use super::measure::Effort;
use crate::index::ComparedGroups;
use crate::lookup::UpdatableIndex;
use crate::runtime::CancelToken;
use crate::simd::SimdLevel;

/// The answers of a query's divergences.
pub(super) struct DivergenceColumns {
    /// For each divergence, its place among the measures and its value for every group.
    pub(super) columns: Vec<(usize, ArrayRef)>,
    /// The work that each selection took.
    pub(super) efforts: Vec<Effort>,
}

impl DivergenceColumns {
    /// `indexes`, `filters` and `boxes` have an entry for each selection of the query.
    pub(super) fn new(
        query: &IndexQuery,
        indexes: &[UpdatableIndex],
        filters: &[ColorFilter],
        boxes: &[SortedBoxes],
        cancel: &CancelToken,
    ) -> Self {
        let mut columns = Vec::new();
        let mut efforts = vec![Effort::default(); indexes.len()];
        for Comparison { place, method, sides: [p, q] } in query.comparisons() {
            let index = &indexes[p];
            let [in_p, in_q] = [p, q].map(|at| boxes[at].all_groups(index));
            let sides = [
                ComparedGroups { groups: &in_p, keep: &|totals| filters[p].apply(totals) },
                ComparedGroups { groups: &in_q, keep: &|totals| filters[q].apply(totals) },
            ];
            let ranks = &index.base().ranks;
            let found = ranks.divergences(SimdLevel::best(), method, sides, &|| cancel.check());
            efforts[p].boxes += found.boxes[0];
            efforts[q].boxes += found.boxes[1];
            efforts[p].exact_entropies += found.values.len();
            columns.push((place, Arc::new(Float64Array::from(found.values)) as ArrayRef));
        }
        Self { columns, efforts }
    }
}
