//! From ranks among all rows to ranks among some of them.
//!
//! A structure may hold only a part of the rows, such as one tier's, while boxes come in the ranks
//! of all. A binary search of the part's ranks would miss the cache at most of its steps, so the
//! ranks are put in buckets by their high bits.

use super::{Span, heap_bytes};
use crate::simd::prefetch_all;
use crate::stored::{LoadResult, Reader, Stored, Writer};

/// About how many members share a bucket: one cache line of low bits.
const BUCKET_MEMBERS: usize = 32;

/// A set of ranks, its *members*, which are those of the rows that a structure holds. It counts the
/// members that lie below a rank, in two cache misses and about two bytes per member. Members are
/// bucketed by their high bits, and only their low bits are stored.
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
        2 * members + 4 * ((universe >> Self::shift(members, universe)) + 2)
    }

    /// Turns a span of ranks among all rows into the span of ranks that its members have among the
    /// members. `span` must not end past the `universe` that the map was made with.
    pub(super) fn map(&self, span: Span) -> Span {
        let Self::Buckets { shift, starts, low } = self else { return span };
        let bucket_of = |rank: u32| {
            let bucket = (rank >> shift) as usize;
            BucketSearch {
                members_before: starts[bucket],
                members: &low[starts[bucket] as usize..starts[bucket + 1] as usize],
                sought: (rank & ((1 << shift) - 1)) as u16,
            }
        };
        // Both buckets start loading before either is searched.
        let ends = [bucket_of(span.start), bucket_of(span.end)];
        for BucketSearch { members, .. } in ends {
            prefetch_all(&members[..members.len().min(4 * BUCKET_MEMBERS)]);
        }
        let [start, end] = ends.map(BucketSearch::members_below);
        Span { start, end }
    }

    pub(super) fn bytes(&self) -> usize {
        match self {
            Self::Identity => 0,
            Self::Buckets { starts, low, .. } => heap_bytes(starts) + heap_bytes(low),
        }
    }
}

impl Stored for RankMap {
    fn store<'a>(&'a self, to: &mut Writer<'a>) {
        let Self::Buckets { shift, starts, low } = self else { return to.tag(0) };
        to.tag(1);
        shift.store(to);
        starts.store(to);
        low.store(to);
    }

    fn load(from: &mut Reader) -> LoadResult<Self> {
        if !from.read::<bool>()? {
            return Ok(Self::Identity);
        }
        Ok(Self::Buckets { shift: from.read()?, starts: from.read()?, low: from.read()? })
    }
}
