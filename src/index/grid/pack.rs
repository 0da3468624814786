//! Moving the chosen lanes of a vector to its front.
//!
//! AVX-512 has an instruction for that. The other sets shuffle 16 bytes at a time, by a table.

use fearless_simd::{dispatch, mask16x32, prelude::*, u8x16, u16x32};

use super::prefix::Cell;
use crate::simd::SimdLevel;

/// This many values of 16 bits are packed at a step, on every instruction set.
pub(super) const LANES: usize = 32;
/// Zeros are taken out only from among this many totals or more.
const MIN_PACKED_TOTALS: usize = 256;
/// Whether the totals have many zeros is judged from this many at their end.
const SAMPLED_TOTALS: usize = 64;

/// A shuffle for each choice among eight lanes of 16 bits, indexed by a bit for each lane. It lists
/// the bytes of the chosen lanes, which moves them to the front.
static PACKINGS: [[u8; 16]; 256] = {
    let mut packings = [[0; 16]; 256];
    let mut set = 0;
    while set < 256 {
        let mut left = set as u8;
        let mut byte = 0;
        while left != 0 {
            packings[set][byte] = 2 * left.trailing_zeros() as u8;
            packings[set][byte + 1] = packings[set][byte] + 1;
            left &= left - 1;
            byte += 2;
        }
        set += 1;
    }
    packings
};

/// Copies to the start of `out` those of [`LANES`] values whose bits are set in `chosen`. It may
/// write to the rest of `out` too.
#[inline(always)]
pub(super) fn pack<S: Simd>(simd: S, values: &[u16], chosen: u32, out: &mut [u16]) {
    // Only AVX-512 has such wide vectors, and only it has an instruction that packs.
    if S::u16s::LEN == LANES {
        let chosen = mask16x32::from_bitmask(simd, u64::from(chosen));
        return u16x32::from_slice(simd, values).compress(chosen).store_slice(out);
    }
    let mut packed = 0;
    for (eight, set) in values.chunks_exact(8).zip(chosen.to_le_bytes()) {
        let packing = u8x16::from_slice(simd, &PACKINGS[usize::from(set)]);
        let bytes = u8x16::from_slice(simd, bytemuck::cast_slice(eight)).swizzle_dyn(packing);
        bytes.store_slice(bytemuck::cast_slice_mut(&mut out[packed..][..8]));
        packed += set.count_ones() as usize;
    }
}

/// Returns `totals`, or if a quarter of them seem to be 0, a copy in `buffer` without the zeros.
/// Taking a zero out is several times quicker than taking its logarithm.
pub(super) fn without_most_zeros<'a, C: Cell>(
    simd_level: SimdLevel,
    totals: &'a [C],
    buffer: &'a mut Vec<C>,
) -> &'a [C] {
    let is_zero = |total: &&C| **total == C::default();
    if totals.len() < MIN_PACKED_TOTALS
        || size_of::<C>() == 1
        || 4 * totals[totals.len() - SAMPLED_TOTALS..].iter().filter(is_zero).count()
            < SAMPLED_TOTALS
    {
        return totals;
    }
    if buffer.len() < totals.len() {
        buffer.resize(totals.len(), C::default());
    }
    let (vectors, tail) = totals.split_at(totals.len() - totals.len() % LANES);
    let mut kept = dispatch!(simd_level.level_or_baseline(), simd => {
        pack_nonzero(simd, vectors, buffer)
    });
    for &total in tail.iter().filter(|total| !is_zero(total)) {
        buffer[kept] = total;
        kept += 1;
    }
    &buffer[..kept]
}

/// Copies to `out` the totals that are not 0, and returns how many they are. Each has 16 bits or
/// more, and they fill whole vectors.
#[inline(always)]
fn pack_nonzero<S: Simd, C: Cell>(simd: S, totals: &[C], out: &mut [C]) -> usize {
    let parts: &[u16] = bytemuck::cast_slice(totals);
    let out: &mut [u16] = bytemuck::cast_slice_mut(out);
    let mut kept = 0;
    for vector in parts.chunks_exact(LANES) {
        let mut chosen = !u16x32::from_slice(simd, vector).simd_eq(0).to_bitmask() as u32;
        // A wider total is kept with all its parts, if any of them is not 0.
        if size_of::<C>() == 4 {
            chosen = ((chosen | chosen >> 1) & 0x5555_5555) * 0b11;
        } else if size_of::<C>() == 8 {
            chosen |= chosen >> 2;
            chosen = ((chosen | chosen >> 1) & 0x1111_1111) * 0b1111;
        }
        pack(simd, vector, chosen, &mut out[kept..][..LANES]);
        kept += chosen.count_ones() as usize;
    }
    2 * kept / size_of::<C>()
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    /// `parts` are totals in which only one of the 16-bit parts is not 0.
    fn check<C: Cell>(parts: &[C]) {
        let mut rng = StdRng::seed_from_u64(9);
        let total =
            |_| if rng.random_bool(0.6) { C::default() } else { *parts.choose(&mut rng).unwrap() };
        let totals: Vec<C> = (0..1003).map(total).collect();
        let expected: Vec<C> = totals.iter().copied().filter(|&own| own != C::default()).collect();
        for simd_level in SimdLevel::all() {
            assert_eq!(without_most_zeros(simd_level, &totals, &mut Vec::new()), expected);
        }
    }

    #[test]
    fn totals_of_every_width_lose_just_their_zeros() {
        check::<u16>(&[1, 256]);
        check::<u32>(&[1, 1 << 16]);
        check::<u64>(&[1, 1 << 16, 1 << 32, 1 << 48]);
    }
}
