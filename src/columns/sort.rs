//! Sorting 64-bit keys with their rows, by their bits and not by comparing them.
//!
//! Sorting is the largest part of a build. One pass on all cores distributes the keys among
//! *buckets* of about equal size, each small enough for the cache. A bucket is then spread over as
//! many *bins* as it has keys, by its highest bits that differ, which leaves almost nothing to
//! compare.
//!
//! Keys that crowd together make a large bucket or bin, which is sorted in the same way by its own
//! range of keys. Equal keys stay in the order of their rows.

use std::ops::Range;

use rayon::prelude::*;

use crate::simd::{SimdLevel, prefetch};

/// The keys that a bucket is meant to have.
const BUCKET_KEYS: usize = 1 << 12;
/// Writing to more buckets than about this many at once would miss the cache at every key.
const MAX_BUCKETS: usize = 1 << 10;
/// Buckets are made of the runs of keys that share this many of their highest bits.
const PREFIX_BITS: u32 = 16;
/// More keys than this are distributed among buckets, and fewer go straight into bins.
const MAX_BINNED_KEYS: usize = 1 << 17;
/// A bin of up to this many keys is sorted by insertion.
const MAX_INSERTED_KEYS: usize = 24;

/// Numbers the keys of some range by their highest bits that differ.
#[derive(Clone, Copy)]
struct Prefixes {
    least: i64,
    shift: u32,
    count: usize,
}

impl Prefixes {
    /// Prefixes of up to `bits` bits, for keys from `least` to `most`.
    fn new((least, most): (i64, i64), bits: u32) -> Self {
        let width = most.abs_diff(least);
        let shift = (u64::BITS - width.leading_zeros()).saturating_sub(bits);
        Self { least, shift, count: (width >> shift) as usize + 1 }
    }

    #[inline(always)]
    fn of(self, key: i64) -> usize {
        (key.wrapping_sub(self.least).cast_unsigned() >> self.shift) as usize
    }
}

/// The least and the greatest of some keys.
pub(super) fn range_of(keys: &[i64]) -> (i64, i64) {
    SimdLevel::best().run(
        #[inline(always)]
        || {
            let mut range = (i64::MAX, i64::MIN);
            for &key in keys {
                range = (range.0.min(key), range.1.max(key));
            }
            range
        },
    )
}

/// Returns the keys in ascending order, and the row of each. `row_at` gives the row of the key at
/// each place of `keys`.
pub(super) fn sort(
    mut keys: Vec<i64>,
    row_at: impl Fn(usize) -> u32 + Sync,
) -> (Vec<i64>, Vec<u32>) {
    if keys.len() <= MAX_BINNED_KEYS || keys.is_sorted() {
        let mut rows: Vec<u32> = (0..keys.len()).map(row_at).collect();
        sort_in_place(&mut keys, &mut rows, &mut Scratch::default());
        keys.shrink_to_fit();
        return (keys, rows);
    }
    let mut sorted = vec![0; keys.len()];
    let mut rows = vec![0; keys.len()];
    let bucket_lens = distribute(&keys, row_at, &mut sorted, &mut rows);
    drop(keys);
    sort_buckets(&bucket_lens, &mut sorted, &mut rows);
    (sorted, rows)
}

/// Copies keys and their rows into buckets, on all cores, and returns the length of each bucket.
fn distribute(
    keys: &[i64],
    row_at: impl Fn(usize) -> u32 + Sync,
    mut to_keys: &mut [i64],
    mut to_rows: &mut [u32],
) -> Vec<usize> {
    let share = keys.len().div_ceil(rayon::current_num_threads()).max(MAX_BINNED_KEYS / 2);
    let widest = |a: (i64, i64), b: (i64, i64)| (a.0.min(b.0), a.1.max(b.1));
    let range = keys.par_chunks(share).map(range_of).reduce(|| (i64::MAX, i64::MIN), widest);
    let prefixes = Prefixes::new(range, PREFIX_BITS);
    let count_prefixes = |keys: &[i64]| {
        let mut counts = vec![0_u32; prefixes.count];
        keys.iter().for_each(|&key| counts[prefixes.of(key)] += 1);
        counts
    };
    let counts: Vec<_> = keys.par_chunks(share).map(count_prefixes).collect();

    // Each thread takes one share of the keys, and gets a piece of each bucket that no other thread
    // writes to. A bucket takes neighboring prefixes for as long as their keys fit in it.
    let bucket_keys = BUCKET_KEYS.max(keys.len() / MAX_BUCKETS);
    let keys_with =
        |prefix: usize| counts.iter().map(|counts| counts[prefix] as usize).sum::<usize>();
    let mut bucket_of = Vec::with_capacity(prefixes.count);
    let mut bucket_lens = Vec::new();
    let mut pieces: Vec<Vec<_>> = counts.iter().map(|_| Vec::new()).collect();
    while bucket_of.len() < prefixes.count {
        let first = bucket_of.len();
        let mut len = keys_with(first);
        let mut end = first + 1;
        while end < prefixes.count && len + keys_with(end) <= bucket_keys {
            len += keys_with(end);
            end += 1;
        }
        bucket_of.resize(end, bucket_lens.len() as u16);
        bucket_lens.push(len);
        for (pieces, counts) in pieces.iter_mut().zip(&counts) {
            let own = counts[first..end].iter().map(|&count| count as usize).sum();
            let keys = to_keys.split_off_mut(..own).unwrap_or_default();
            let rows = to_rows.split_off_mut(..own).unwrap_or_default();
            pieces.push((keys.iter_mut(), rows.iter_mut()));
        }
    }

    keys.par_chunks(share).zip(pieces).enumerate().for_each(|(nth, (keys, mut pieces))| {
        for (place, &key) in (nth * share..).zip(keys) {
            let (keys, rows) = &mut pieces[usize::from(bucket_of[prefixes.of(key)])];
            prefetch(keys.as_slice(), 16);
            prefetch(rows.as_slice(), 32);
            if let (Some(to_key), Some(to_row)) = (keys.next(), rows.next()) {
                *to_key = key;
                *to_row = row_at(place);
            }
        }
    });
    bucket_lens
}

/// Sorts each of the buckets that lie one after another in `keys` and `rows`, on all cores.
fn sort_buckets(bucket_lens: &[usize], mut keys: &mut [i64], mut rows: &mut [u32]) {
    let buckets = bucket_lens
        .iter()
        .filter_map(|&len| keys.split_off_mut(..len).zip(rows.split_off_mut(..len)));
    let buckets: Vec<_> = buckets.collect();
    buckets.into_par_iter().for_each_init(Scratch::default, |scratch, (keys, rows)| {
        sort_in_place(keys, rows, scratch)
    });
}

/// Memory that is used again for each bucket.
#[derive(Default)]
struct Scratch {
    keys: Vec<i64>,
    rows: Vec<u32>,
    /// The next place in each bin.
    places: Vec<u32>,
}

/// Sorts keys together with their rows: by buckets, by bins or by insertion, as their number calls
/// for.
fn sort_in_place(keys: &mut [i64], rows: &mut [u32], scratch: &mut Scratch) {
    if keys.is_sorted() {
        return;
    }
    if keys.len() > MAX_BINNED_KEYS {
        let bucket_lens = {
            let old_keys = keys.to_vec();
            let old_rows = rows.to_vec();
            distribute(&old_keys, |place| old_rows[place], keys, rows)
        };
        return sort_buckets(&bucket_lens, keys, rows);
    }
    if keys.len() > MAX_INSERTED_KEYS {
        for bin in spread_over_bins(keys, rows, scratch) {
            sort_in_place(&mut keys[bin.clone()], &mut rows[bin], scratch);
        }
    }
    sort_by_insertion(keys, rows);
}

/// Puts the keys in the order of their bins, and returns the bins that are too full for insertion.
fn spread_over_bins(
    keys: &mut [i64],
    rows: &mut [u32],
    scratch: &mut Scratch,
) -> Vec<Range<usize>> {
    let prefixes = Prefixes::new(range_of(keys), keys.len().ilog2() + 2);
    let Scratch { keys: old_keys, rows: old_rows, places } = scratch;
    old_keys.clear();
    old_keys.extend_from_slice(keys);
    old_rows.clear();
    old_rows.extend_from_slice(rows);
    places.clear();
    places.resize(prefixes.count, 0);
    let places = places.as_mut_slice();
    keys.iter().for_each(|&key| places[prefixes.of(key)] += 1);

    let mut full_bins = Vec::new();
    let mut start = 0;
    for place in &mut *places {
        let len = std::mem::replace(place, start);
        if len as usize > MAX_INSERTED_KEYS {
            full_bins.push(start as usize..(start + len) as usize);
        }
        start += len;
    }
    for (&key, &row) in old_keys.iter().zip(&*old_rows) {
        let place = &mut places[prefixes.of(key)];
        keys[*place as usize] = key;
        rows[*place as usize] = row;
        *place += 1;
    }
    full_bins
}

/// Sorts keys of which none is far from its place.
fn sort_by_insertion(keys: &mut [i64], rows: &mut [u32]) {
    let rows = &mut rows[..keys.len()];
    for next in 1..keys.len() {
        let key = keys[next];
        if keys[next - 1] <= key {
            continue;
        }
        let row = rows[next];
        let mut at = next;
        while at > 0 && keys[at - 1] > key {
            keys[at] = keys[at - 1];
            rows[at] = rows[at - 1];
            at -= 1;
        }
        keys[at] = key;
        rows[at] = row;
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn keys_of_any_spread_sort_as_a_stable_sort_does() {
        let spreads: [fn(&mut StdRng, i64) -> i64; 8] = [
            |rng, _| rng.random(),
            |rng, _| rng.random_range(-3..3),
            |rng, _| rng.random::<i64>() >> rng.random_range(0..64),
            |rng, _| rng.random::<f64>().to_bits().cast_signed(),
            |_, row| row / 3,
            |_, row| -row,
            // Nearly all share one prefix, and so make a bucket that has to be distributed again.
            |rng, row| {
                [i64::MIN, i64::MAX]
                    .get(row as usize)
                    .copied()
                    .unwrap_or(rng.random_range(0..90_000))
            },
            |_, row| i64::from(row == 0),
        ];
        let mut rng = StdRng::seed_from_u64(7);
        for (case, spread) in spreads.into_iter().enumerate() {
            for len in [0, 1, 24, 25, 3000, i64::try_from(MAX_BINNED_KEYS).unwrap() + 500] {
                let keys: Vec<i64> = (0..len).map(|row| spread(&mut rng, row)).collect();
                let mut pairs: Vec<(i64, u32)> = keys.iter().copied().zip(5..).collect();
                pairs.sort_unstable();
                let expected: (Vec<_>, Vec<_>) = pairs.into_iter().unzip();
                assert!(
                    sort(keys, |place| place as u32 + 5) == expected,
                    "case {case}, {len} keys"
                );
            }
        }
    }
}
