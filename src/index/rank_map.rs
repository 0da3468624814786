//! From ranks among all rows to ranks among some of them.
//!
//! A structure may hold only a part of the rows, such as one tier's, while boxes come in the ranks
//! of all. A binary search of the part's ranks would miss the cache at most of its steps, so the
//! ranks are put in buckets by their high bits. A part that has many of the rows keeps a bit for
//! every rank instead.

use super::rank_bits::RankBits;
use super::{Span, heap_bytes};
use crate::simd::prefetch;
use crate::stored::{LoadError, LoadResult, Reader, Stored, Writer};

/// About how many members share a bucket: one cache line of low bits.
const BUCKET_MEMBERS: usize = 32;
/// This many spans are prefetched together, before any of them is mapped.
const SPANS_AT_ONCE: usize = 16;

/// A set of ranks, its *members*, which are those of the rows that a structure holds. It counts the
/// members that lie below a rank, in two cache misses and about two bytes per member. Members are
/// bucketed by their high bits, and only their low bits are stored. Where [`RankBits`] are smaller,
/// it has those, and a count takes one cache miss.
#[derive(Debug)]
pub(super) enum RankMap {
    /// Every rank is a member.
    Identity,
    Buckets {
        /// A member's bucket is its rank shifted right by this, which is at most 16.
        shift: u32,
        /// Where each bucket starts in `low`, and where the last ends.
        starts: Vec<u32>,
        /// The low `shift` bits of each member, in the order of the members.
        low: Vec<u16>,
    },
    Bits(RankBits),
}

/// A rank, and the bucket in which to look for it.
#[derive(Clone, Copy)]
struct BucketSearch<'a> {
    /// The number of members in earlier buckets.
    members_before: u32,
    /// The low bits of the bucket's members.
    members: &'a [u16],
    /// The low bits of the rank.
    sought: u16,
}

impl BucketSearch<'_> {
    #[inline(always)]
    fn members_below(self) -> u32 {
        self.members_before + self.members.partition_point(|&member| member < self.sought) as u32
    }
}

impl RankMap {
    /// A map for `members`, which are distinct, ascending and below `universe`.
    pub(super) fn new(members: &[u32], universe: usize) -> Self {
        debug_assert!(members.last().is_none_or(|&last| (last as usize) < universe));
        if members.len() == universe {
            return Self::Identity;
        }
        if Self::prefers_bits(members.len(), universe) {
            return Self::Bits(RankBits::new(members, universe));
        }
        let shift = Self::shift(members.len(), universe);
        let mut starts = vec![0; (universe >> shift) + 2];
        for member in members {
            starts[(member >> shift) as usize + 1] += 1;
        }
        for bucket in 1..starts.len() {
            starts[bucket] += starts[bucket - 1];
        }
        let low = members.iter().map(|member| (member & ((1 << shift) - 1)) as u16).collect();
        Self::Buckets { shift, starts, low }
    }

    /// A map for the members of `bits`, which are not all the ranks of `universe`.
    pub(super) fn of_bits(bits: RankBits, universe: usize) -> Self {
        let members = bits.below(universe as u32) as usize;
        if Self::prefers_bits(members, universe) {
            return Self::Bits(bits);
        }
        Self::new(&bits.members(members), universe)
    }

    /// Whether a bit for every rank takes no more memory than buckets do.
    fn prefers_bits(members: usize, universe: usize) -> bool {
        RankBits::bytes_for(universe) <= Self::bucket_bytes(members, universe)
    }

    fn bucket_bytes(members: usize, universe: usize) -> usize {
        2 * members + 4 * ((universe >> Self::shift(members, universe)) + 2)
    }

    /// Returns how far to shift a rank to get its bucket, so that a bucket holds about
    /// [`BUCKET_MEMBERS`] members.
    fn shift(members: usize, universe: usize) -> u32 {
        (BUCKET_MEMBERS * universe / members.max(1)).next_power_of_two().ilog2().min(16)
    }

    /// The heap memory that a map would hold.
    pub(super) fn bytes_for(members: usize, universe: usize) -> usize {
        if members == universe {
            return 0;
        }
        Self::bucket_bytes(members, universe).min(RankBits::bytes_for(universe))
    }

    /// Turns a span of ranks among all rows into the span of ranks that its members have among the
    /// members. `span` must not end past the `universe` that the map was made with.
    pub(super) fn map(&self, span: Span) -> Span {
        let mut region = [[span]];
        self.map_all(&mut region, 0);
        region[0][0]
    }

    /// Does [`Self::map`] to the span at `axis` of each of some regions. Their searches go side by
    /// side, so that they wait for memory together.
    pub(super) fn map_all<const N: usize>(&self, regions: &mut [[Span; N]], axis: usize) {
        match self {
            Self::Identity => {}
            Self::Bits(bits) => {
                for span in regions.iter_mut().map(|region| &mut region[axis]) {
                    *span = Span { start: bits.below(span.start), end: bits.below(span.end) };
                }
            }
            Self::Buckets { shift, starts, low } => {
                let bucket_of = |rank: u32| {
                    let bucket = (rank >> shift) as usize;
                    BucketSearch {
                        members_before: starts[bucket],
                        members: &low[starts[bucket] as usize..starts[bucket + 1] as usize],
                        sought: (rank & ((1 << shift) - 1)) as u16,
                    }
                };
                let searches_for = |span: Span| [bucket_of(span.start), bucket_of(span.end)];
                for regions in regions.chunks_mut(SPANS_AT_ONCE) {
                    for search in regions.iter().flat_map(|region| searches_for(region[axis])) {
                        prefetch(search.members, 0);
                        prefetch(search.members, search.members.len());
                    }
                    for region in regions {
                        let [start, end] =
                            searches_for(region[axis]).map(BucketSearch::members_below);
                        region[axis] = Span { start, end };
                    }
                }
            }
        }
    }

    pub(super) fn bytes(&self) -> usize {
        match self {
            Self::Identity => 0,
            Self::Bits(bits) => heap_bytes(&bits.0),
            Self::Buckets { starts, low, .. } => heap_bytes(starts) + heap_bytes(low),
        }
    }
}

impl Stored for RankMap {
    fn store<'a>(&'a self, to: &mut Writer<'a>) {
        match self {
            Self::Identity => to.tag(0),
            Self::Buckets { shift, starts, low } => {
                to.tag(1);
                shift.store(to);
                starts.store(to);
                low.store(to);
            }
            Self::Bits(bits) => {
                to.tag(2);
                bits.0.store(to);
            }
        }
    }

    fn load(from: &mut Reader) -> LoadResult<Self> {
        Ok(match (from.read::<u8>()?, from.version()) {
            (0, _) => Self::Identity,
            (1, _) => {
                Self::Buckets { shift: from.read()?, starts: from.read()?, low: from.read()? }
            }
            (2, 2..) => Self::Bits(RankBits(from.read()?)),
            _ => return Err(LoadError::Malformed),
        })
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn maps_of_any_density_count_the_members_below_each_rank() {
        let mut rng = StdRng::seed_from_u64(8);
        for (share, prefers_bits) in
            [(0.0, false), (0.002, false), (0.08, false), (0.2, true), (0.99, true)]
        {
            for universe in [4096, 5003] {
                let members: Vec<u32> = (0..universe).filter(|_| rng.random_bool(share)).collect();
                let bits = RankBits::new(&members, universe as usize);
                for map in [
                    RankMap::new(&members, universe as usize),
                    RankMap::of_bits(bits, universe as usize),
                ] {
                    assert_eq!(matches!(map, RankMap::Bits(_)), prefers_bits);
                    assert_eq!(map.bytes(), RankMap::bytes_for(members.len(), universe as usize));
                    let mut spans: Vec<_> =
                        (0..=universe).map(|end| [Span::new(end / 3, end)]).collect();
                    let expected: Vec<_> =
                        spans.iter().map(|[span]| span.within(&members)).collect();
                    map.map_all(&mut spans, 0);
                    assert!(spans.iter().map(|[span]| span.range()).eq(expected));
                }
            }
        }
    }
}
