//! An index as the partitioners see it.

use crate::estimate::Guarantee;
use crate::index::{Answer, Region, Span};
use crate::lookup::ValueIndex;
use crate::partition::{self, BoxCosts};
use crate::runtime::CancelToken;

pub(super) struct Costs<'a> {
    base: &'a ValueIndex,
    spans: Vec<Span>,
    /// Of all the rows within `spans`.
    weight: f64,
    guarantee: Option<Guarantee>,
    is_plain: bool,
    cancel: &'a CancelToken,
}

impl<'a> Costs<'a> {
    /// Exact expected entropies, among the rows within `spans`.
    pub(super) fn new(base: &'a ValueIndex, spans: Vec<Span>, cancel: &'a CancelToken) -> Self {
        let costs = Self { base, spans, weight: 0.0, guarantee: None, is_plain: false, cancel };
        Self { weight: costs.exact(&[costs.whole()])[0].weight, ..costs }
    }

    pub(super) fn with(self, guarantee: Option<Guarantee>, is_plain: bool) -> Self {
        Self { guarantee, is_plain, ..self }
    }

    pub(super) fn exact(&self, regions: &[Region]) -> Vec<Answer> {
        partition::answers(&self.base.ranks, None, regions, &|| self.cancel.check())
    }

    pub(super) fn expected(&self, answer: &Answer) -> f64 {
        answer.bits.map_or(0.0, |bits| bits * (answer.weight / self.weight).min(1.0))
    }
}

impl BoxCosts for Costs<'_> {
    fn spans(&self) -> &[Span] {
        &self.spans
    }

    fn ties(&self, axis: usize, rank: u32) -> Span {
        self.base.axes.coordinate(axis).ties(rank)
    }

    fn rows(&self, region: &Region) -> u32 {
        self.cancel.check();
        if self.spans.len() == 1 { region[0].len() } else { self.base.ranks.rows(region) }
    }

    fn costs(&self, regions: &[Region]) -> Vec<f64> {
        let cost = |answer: &Answer| {
            if self.is_plain { answer.bits.unwrap_or(0.0) } else { self.expected(answer) }
        };
        let check = || self.cancel.check();
        partition::answers(&self.base.ranks, self.guarantee, regions, &check)
            .iter()
            .map(cost)
            .collect()
    }
}
