//! The weights of the rows in lists, held so that any run of one list is quickly added up.
//!
//! A run's weight is the difference of two running totals, wherever whole numbers can hold the
//! weights. The totals run on from one list to the next and wrap around, which does no harm, since
//! no single list's total is large enough to wrap.

use std::ops::Range;

use super::positions::PREFETCH_ROWS;
use crate::index::sum_tree::SumTree;
use crate::index::units::{self, UNIT_TOTAL_BYTES, to_units};
use crate::index::{ColorChange, Points, heap_bytes, map_rows};
use crate::simd::prefetch;
use crate::stored::{LoadError, LoadResult, Reader, Stored, Writer};

/// The weight of the row in each slot, in units of the structure's `2^scale`.
#[derive(Debug)]
pub(super) enum ListWeights {
    /// Every row weighs 1.
    Ones,
    /// Weights that are too far apart for any one unit.
    Tree(SumTree),
    /// Weights that are small whole numbers. `totals` has the running total before each slot and
    /// after the last, and 1 in it stands for a weight of `unit`.
    Whole { totals: Vec<u32>, unit: f64 },
    /// Weights that were rounded to whole numbers of `unit`, with `totals` as for [`Self::Whole`].
    Rounded { totals: Vec<u64>, unit: f64 },
}

/// The total before each of `amounts`, and after the last.
fn running_totals<T: Copy + Default>(mut amounts: Vec<T>, plus: impl Fn(T, T) -> T) -> Vec<T> {
    let mut total = T::default();
    for amount in &mut amounts {
        total = plus(total, std::mem::replace(amount, total));
    }
    amounts.reserve_exact(1);
    amounts.push(total);
    amounts
}

#[inline(always)]
fn whole_sum(totals: &[u32], slots: Range<usize>) -> f64 {
    f64::from(totals[slots.end].wrapping_sub(totals[slots.start]))
}

#[inline(always)]
fn rounded_sum(totals: &[u64], slots: Range<usize>) -> u64 {
    totals[slots.end].wrapping_sub(totals[slots.start])
}

impl ListWeights {
    /// The weights of `points`, for lists that have the row `rows[slot]` in each slot.
    pub(super) fn new(points: &Points, frequencies: &[u32], rows: &[u32], scale: f64) -> Self {
        let Some(weights) = &points.weights else { return Self::Ones };
        let scale_unit = scale.exp2();
        if units::total_bytes(points, frequencies).iter().all(|&bytes| bytes < UNIT_TOTAL_BYTES) {
            let amounts = map_rows(rows, |&row| weights[row as usize] as u32);
            let totals = running_totals(amounts, u32::wrapping_add);
            return Self::Whole { totals, unit: 1.0 / scale_unit };
        }
        if let Some(unit) = units::common_unit(&points.colors, weights, frequencies.len()) {
            let amounts = map_rows(rows, |&row| to_units(weights[row as usize], unit));
            let totals = running_totals(amounts, u64::wrapping_add);
            return Self::Rounded { totals, unit: unit / scale_unit };
        }
        Self::Tree(SumTree::new(map_rows(rows, |&row| weights[row as usize] / scale_unit)))
    }

    /// A bound on the heap memory for rows with weights, if no color's total takes more than
    /// `total_bytes`.
    pub(super) fn bytes_for(rows: usize, total_bytes: u8) -> usize {
        if total_bytes < UNIT_TOTAL_BYTES { 4 * (rows + 1) } else { SumTree::bytes_for(rows + 1) }
    }

    /// The total weight of a run of slots within one list.
    #[inline(always)]
    pub(super) fn sum(&self, slots: Range<usize>) -> f64 {
        match self {
            Self::Ones => f64::from((slots.end - slots.start) as u32),
            Self::Tree(tree) => tree.sum(slots),
            Self::Whole { totals, unit } => whole_sum(totals, slots) * unit,
            Self::Rounded { totals, unit } => rounded_sum(totals, slots) as f64 * unit,
        }
    }

    /// The weight of the row in one slot.
    #[inline(always)]
    pub(super) fn own(&self, slot: usize) -> f64 {
        match self {
            Self::Tree(tree) => tree.weights()[slot],
            _ => self.sum(slot..slot + 1),
        }
    }

    /// Weighs a batch of rows. `slots` has each row's slot, and `runs` the starts and the ends of
    /// their runs of slots. It sets `own` to each row's weight, and `others` to that of its run.
    #[inline(always)]
    pub(super) fn weigh_all(
        &self,
        slots: &[u32],
        runs: [&[u32]; 2],
        own: &mut [f64],
        others: &mut [f64],
    ) {
        #[inline(always)]
        fn weigh<T>(
            array: &[T],
            sum: impl Fn(usize, usize) -> f64,
            slots: &[u32],
            [starts, ends]: [&[u32]; 2],
            weights: [&mut [f64]; 2],
        ) {
            let [own, others] = weights.map(|weights| &mut weights[..slots.len()]);
            let [starts, ends] = [starts, ends].map(|run| &run[..slots.len()]);
            // A row's own slot is next to its run, so loading the ends of the run loads it too.
            for at in 0..slots.len() + PREFETCH_ROWS {
                if at < slots.len() {
                    prefetch(array, starts[at] as usize);
                    prefetch(array, ends[at] as usize);
                }
                if let Some(at) = at.checked_sub(PREFETCH_ROWS) {
                    own[at] = sum(slots[at] as usize, slots[at] as usize + 1);
                    others[at] = sum(starts[at] as usize, ends[at] as usize);
                }
            }
        }
        let weights = [own, others];
        match self {
            Self::Ones => weigh::<u8>(&[], |start, end| (end - start) as f64, slots, runs, weights),
            Self::Tree(tree) => {
                weigh(tree.weights(), |start, end| tree.sum(start..end), slots, runs, weights)
            }
            Self::Whole { totals, unit } => weigh(
                totals,
                |start, end| whole_sum(totals, start..end) * unit,
                slots,
                runs,
                weights,
            ),
            Self::Rounded { totals, unit } => {
                let sum = |start, end| rounded_sum(totals, start..end) as f64 * unit;
                weigh(totals, sum, slots, runs, weights)
            }
        }
    }

    /// A row's weight as the lists would hold it. Both are in units of `2^scale`.
    pub(super) fn as_held(&self, weight: f64) -> f64 {
        match *self {
            Self::Rounded { unit, .. } => to_units(weight, unit) as f64 * unit,
            _ => weight,
        }
    }

    /// Sets the remaining weight of a changed color, whose rows in the box are those in `slots`.
    pub(super) fn set_remaining(&self, slots: Range<usize>, scale: f64, change: &mut ColorChange) {
        let scale_unit = scale.exp2();
        let weight = self.sum(slots.clone()) * scale_unit;
        match self {
            Self::Ones | Self::Whole { .. } => change.set_remaining_exactly(weight),
            Self::Tree(_) => change
                .set_remaining(weight, || slots.map(|slot| self.own(slot) * scale_unit).collect()),
            // A removed row is rounded as it was when it was added, so exactly the same amount is
            // taken away.
            Self::Rounded { totals, unit } => {
                let unit = unit * scale_unit;
                let total = rounded_sum(totals, slots);
                let removed = change.removed_weights.iter().map(|&weight| to_units(weight, unit));
                change.remaining_weight = removed.fold(total, u64::saturating_sub) as f64 * unit;
            }
        }
    }

    /// Starts loading what a sum that starts or ends at a slot will read.
    #[inline(always)]
    pub(super) fn prefetch(&self, slot: usize) {
        match self {
            Self::Ones => {}
            Self::Tree(tree) => prefetch(tree.weights(), slot),
            Self::Whole { totals, .. } => prefetch(totals, slot),
            Self::Rounded { totals, .. } => prefetch(totals, slot),
        }
    }

    pub(super) fn bytes(&self) -> usize {
        match self {
            Self::Ones => 0,
            Self::Tree(tree) => tree.bytes(),
            Self::Whole { totals, .. } => heap_bytes(totals),
            Self::Rounded { totals, .. } => heap_bytes(totals),
        }
    }
}

impl Stored for ListWeights {
    fn store<'a>(&'a self, to: &mut Writer<'a>) {
        match self {
            Self::Ones => to.tag(0),
            Self::Tree(tree) => {
                to.tag(1);
                tree.store(to);
            }
            Self::Whole { totals, unit } => {
                to.tag(2);
                totals.store(to);
                unit.store(to);
            }
            Self::Rounded { totals, unit } => {
                to.tag(3);
                totals.store(to);
                unit.store(to);
            }
        }
    }

    fn load(from: &mut Reader) -> LoadResult<Self> {
        Ok(match (from.read::<u8>()?, from.version()) {
            (0, _) => Self::Ones,
            (1, _) => Self::Tree(from.read()?),
            (2, 2..) => Self::Whole { totals: from.read()?, unit: from.read()? },
            (3, 2..) => Self::Rounded { totals: from.read()?, unit: from.read()? },
            _ => return Err(LoadError::Malformed),
        })
    }
}
