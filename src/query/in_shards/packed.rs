//! The totals of groups as bytes, which wait for those of other waves, or cross a network.
//!
//! Most totals are small counts, and a large box has most of the colors. So small totals are kept *dense*: one
//! byte for each color number, which is 0 for a color that is absent. Any other total is *listed* with its
//! color's number, and so are all where that takes less room. Each selection of a group is written as:
//!
//! ```text
//! rows, colored rows, dense length, listed length   8 bytes each
//! dense totals                                      1 byte each
//! listed totals                                     4 bytes of color and 8 of weight each
//! ```
//!
//! The bytes are never kept beyond their query, so they are free to change.

use datafusion::common::{Result, internal_datafusion_err};

use super::totals::{GroupSource, SelectionTotals, map_chunks};
use crate::index::Totals;
use crate::measure::ColorWeights;
use crate::query::grouping::GroupKey;
use crate::query::measure::RowCounts;
use crate::runtime::CancelToken;
use crate::stored::stored;

const HEAD_BYTES: usize = 32;
const LISTED_BYTES: usize = 12;

/// The totals of some groups of one wave.
#[derive(Debug, Default)]
pub(crate) struct PackedTotals {
    /// Whether the first group is that of the shared selections.
    pub(crate) starts_with_shared: bool,
    /// The two numbers of each group's key, one group after another.
    keys: Vec<u32>,
    /// Where the bytes of each group end.
    pub(crate) ends: Vec<u64>,
    pub(crate) bytes: Vec<u8>,
}

stored! {
    PackedTotals {
        1 => starts_with_shared: bool,
        2 => keys: Vec<u32>,
        3 => ends: Vec<u64>,
        4 => bytes: Vec<u8>,
    }
}

impl PackedTotals {
    /// Packs every group of a source, and hands each chunk of them to `send` as soon as it is done.
    pub(crate) fn of_each_chunk(
        source: &impl GroupSource,
        cancel: &CancelToken,
        send: impl Fn(Self) -> Result<()> + Sync + Send,
    ) -> Result<()> {
        let has_shared = source.entries()[0] > 0;
        let groups = usize::from(!has_shared)..source.keys().len();
        map_chunks(source, groups, cancel, |groups, scratch| {
            let mut packed = Self { starts_with_shared: groups.start == 0, ..Self::default() };
            source.read(groups, scratch, &mut |group, selections| {
                selections.iter().for_each(|selection| pack(selection, &mut packed.bytes));
                packed.keys.extend(source.keys()[group]);
                packed.ends.push(packed.bytes.len() as u64);
            })?;
            send(packed)
        })?;
        Ok(())
    }

    pub(crate) fn keys(&self) -> &[GroupKey] {
        self.keys.as_chunks().0
    }
}

/// Whether a total is a whole number that fits in a byte.
#[inline(always)]
fn is_small(weight: f64) -> bool {
    f64::from(weight as u8) == weight
}

/// Appends the totals of one selection in one group to `to`.
fn pack(selection: &SelectionTotals, to: &mut Vec<u8>) {
    let ColorWeights { colors, weights } = &selection.colors;
    let small = weights.iter().filter(|&&weight| is_small(weight)).count();
    let numbers = colors.iter().max().map_or(0, |&highest| highest as usize + 1);
    let is_dense = numbers < small * LISTED_BYTES;
    let dense = if is_dense { numbers } else { 0 };
    let listed = if is_dense { colors.len() - small } else { colors.len() };

    to.extend([selection.rows, selection.colored].map(i64::to_le_bytes).as_flattened());
    to.extend([dense as u64, listed as u64].map(u64::to_le_bytes).as_flattened());
    let start = to.len();
    to.resize(start + dense + listed * LISTED_BYTES, 0);
    let (dense, listed) = to[start..].split_at_mut(dense);
    let mut listed = listed.as_chunks_mut::<LISTED_BYTES>().0.iter_mut();
    for (&color, &weight) in colors.iter().zip(weights) {
        if is_dense && is_small(weight) {
            dense[color as usize] = weight as u8;
        } else if let Some(entry) = listed.next() {
            entry[..4].copy_from_slice(&color.to_le_bytes());
            entry[4..].copy_from_slice(&weight.to_le_bytes());
        }
    }
}

/// Reads one selection off the start of `bytes`. Its row counts are added to `found`, and the total
/// of each color to `totals`. The wave that packed them may have numbered the colors in its own
/// way, so `numbers` has the caller's number for each of the wave's.
pub(crate) fn unpack(
    bytes: &mut &[u8],
    numbers: &[u32],
    totals: &mut Totals,
    found: &mut SelectionTotals,
) -> Result<()> {
    let mut take = |length: usize| {
        let taken = bytes.split_off(..length);
        taken.ok_or_else(|| internal_datafusion_err!("the totals of a group are cut short"))
    };
    let [rows, colored, dense, listed]: [i64; 4] =
        bytemuck::pod_read_unaligned::<[i64; 4]>(take(HEAD_BYTES)?).map(i64::from_le);
    found.add_counts(RowCounts { rows, colored });

    let dense = take(dense as usize)?;
    let weights = dense.iter().map(|&weight| f64::from(weight));
    totals.add_all(numbers[..dense.len()].iter().copied().zip(weights));
    let listed = take(listed as usize * LISTED_BYTES)?.as_chunks::<LISTED_BYTES>().0;
    totals.add_all(listed.iter().map(|&[a, b, c, d, weight @ ..]| {
        (numbers[u32::from_le_bytes([a, b, c, d]) as usize], f64::from_le_bytes(weight))
    }));
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::prelude::*;

    use super::*;

    #[test]
    fn any_totals_come_back_under_their_new_numbers() {
        let rng = &mut StdRng::seed_from_u64(1);
        let mut dense_cases = 0;
        for _ in 0..200 {
            let mut numbers: Vec<u32> = (0..rng.random_range(1..300)).collect();
            numbers.shuffle(rng);
            let present = rng.random_range(0..=numbers.len());
            let colors: Vec<u32> = numbers.sample(rng, present).copied().collect();
            let kinds = [1.0, 2.0, 254.0, 255.0, 256.0, 0.5, 255.5, 5e-324, 1e280];
            let weights = colors.iter().map(|_| *kinds.choose(rng).unwrap()).collect();
            let colors = ColorWeights { colors, weights };
            let sent = SelectionTotals { colors, rows: 1 << 40, colored: 7 };
            let mut bytes = Vec::new();
            pack(&sent, &mut bytes);
            dense_cases += usize::from(bytes.len() < HEAD_BYTES + present * LISTED_BYTES);

            let mut rest = &bytes[..];
            let mut totals = Totals::new(numbers.len());
            let mut found = SelectionTotals::default();
            unpack(&mut rest, &numbers, &mut totals, &mut found).unwrap();
            totals.move_to(&mut found.colors);
            let renumbered = sent.colors.colors.iter().map(|&color| numbers[color as usize]);
            let wanted: BTreeMap<_, _> = renumbered.zip(sent.colors.weights).collect();
            let ColorWeights { colors, weights } = found.colors;
            assert_eq!(colors.len(), wanted.len());
            assert_eq!(colors.into_iter().zip(weights).collect::<BTreeMap<_, _>>(), wanted);
            assert_eq!((found.rows, found.colored, rest.len()), (1 << 40, 7, 0));
        }
        assert!((20..190).contains(&dense_cases), "{dense_cases}");
    }
}
