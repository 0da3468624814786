//! An index as the algorithms in `partition` see it: a cost for each box of ranks.
//!
//! The usual cost is a box's expected entropy, which is its Shannon entropy times its share of the
//! weight of all the rows that are being split.

use crate::estimate::Guarantee;
use crate::index::{Answer, Region, Span};
use crate::lookup::ValueIndex;
use crate::partition::{self, BoxCosts};
use crate::runtime::CancelToken;

/// The expected entropy of a box: its entropy in `bits`, times its share of the weight of all the rows.
pub(super) fn expected_entropy(bits: f64, weight: f64, total_weight: f64) -> f64 {
    bits * (weight / total_weight).min(1.0)
}

/// The costs of boxes within some spans of an index's ranks. Each cost is one lookup, and the work can
/// be cancelled between lookups.
pub(super) struct IndexCosts<'a> {
    index: &'a ValueIndex,
    /// For each coordinate, the ranks that are being split.
    spans: Vec<Span>,
    /// The weight of all the rows within `spans`.
    weight: f64,
    /// How close to the truth a cost must be, or `None` for exact costs.
    guarantee: Option<Guarantee>,
    /// Whether a box costs its entropy itself, and not its expected entropy.
    is_plain: bool,
    cancel: &'a CancelToken,
}

impl<'a> IndexCosts<'a> {
    /// Costs that are exact expected entropies, among the rows within `spans`.
    pub(super) fn new(index: &'a ValueIndex, spans: Vec<Span>, cancel: &'a CancelToken) -> Self {
        let costs = Self { index, spans, weight: 0.0, guarantee: None, is_plain: false, cancel };
        Self { weight: costs.exact(&[costs.whole()])[0].weight, ..costs }
    }

    /// Lets costs be estimated within `guarantee`, if there is one.
    pub(super) fn with_guarantee(self, guarantee: Option<Guarantee>) -> Self {
        Self { guarantee, ..self }
    }

    /// Chooses between entropy itself and expected entropy as the cost.
    pub(super) fn with_plain_entropy(self, is_plain: bool) -> Self {
        Self { is_plain, ..self }
    }

    /// The exact Shannon entropy and weight of each region, whatever the guarantee.
    pub(super) fn exact(&self, regions: &[Region]) -> Vec<Answer> {
        partition::answers(&self.index.ranks, None, regions, &|| self.cancel.check())
    }

    /// The expected entropy of the box that gave `answer`. It is 0 for a box with no weight.
    pub(super) fn expected(&self, answer: &Answer) -> f64 {
        answer.bits.map_or(0.0, |bits| expected_entropy(bits, answer.weight, self.weight))
    }
}

impl BoxCosts for IndexCosts<'_> {
    fn spans(&self) -> &[Span] {
        &self.spans
    }

    fn ties(&self, axis: usize, rank: u32) -> Span {
        self.index.axes.coordinate(axis).ties(rank)
    }

    fn rows(&self, region: &Region) -> u32 {
        self.cancel.check();
        if self.spans.len() == 1 { region[0].len() } else { self.index.ranks.rows(region) }
    }

    fn costs(&self, regions: &[Region]) -> Vec<f64> {
        let cost = |answer: &Answer| {
            if self.is_plain { answer.bits.unwrap_or(0.0) } else { self.expected(answer) }
        };
        let check = || self.cancel.check();
        partition::answers(&self.index.ranks, self.guarantee, regions, &check)
            .iter()
            .map(cost)
            .collect()
    }
}
