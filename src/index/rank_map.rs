//! From ranks among all rows to ranks among some of them.

use super::{Span, heap_bytes};
use crate::simd::prefetch_all;
use crate::stored::{LoadResult, Reader, Stored, Writer};

/// About how many members share a bucket: one cache line of low bits.
const BUCKET_MEMBERS: usize = 32;

/// Counts the members of a set that lie below a rank, in two cache misses and about two bytes per
/// member. Members are bucketed by their high bits, and only their low bits are stored.
#[derive(Debug)]
pub(super) enum RankMap {
    /// Every rank is a member.
    Identity,
    Buckets {
        shift: u32,
        starts: Vec<u32>,
        low: Vec<u16>,
    },
}

impl RankMap {
    /// `members` are distinct, ascending and below `universe`.
    pub(super) fn new(members: &[u32], universe: usize) -> Self {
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

    fn shift(members: usize, universe: usize) -> u32 {
        (BUCKET_MEMBERS * universe / members.max(1)).next_power_of_two().ilog2().min(16)
    }

    pub(super) fn bytes_for(members: usize, universe: usize) -> usize {
        if members == universe {
            return 0;
        }
        2 * members + 4 * ((universe >> Self::shift(members, universe)) + 2)
    }

    /// The members in `span`, as ranks among the members.
    pub(super) fn map(&self, span: Span) -> Span {
        let Self::Buckets { shift, starts, low } = self else { return span };
        let bucket = |rank: u32| {
            let at = (rank >> shift) as usize;
            (
                starts[at],
                &low[starts[at] as usize..starts[at + 1] as usize],
                (rank & ((1 << shift) - 1)) as u16,
            )
        };
        let ends = [bucket(span.start), bucket(span.end)];
        for (_, members, _) in ends {
            prefetch_all(&members[..members.len().min(4 * BUCKET_MEMBERS)]);
        }
        let [start, end] = ends.map(|(before, members, rank)| {
            before + members.partition_point(|&member| member < rank) as u32
        });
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
