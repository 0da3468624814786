//! Measuring layouts, and choosing one that keeps the order.

use datafusion::common::Result;
use datafusion::parquet::basic::Encoding;
use rayon::prelude::*;

use super::colors::color;
use super::cuts;
use super::layout::Layout;
use super::row_order::Sorted;
use super::sample::{Sample, Size, Sizes, smallest};
use crate::repack::context::Job;
use crate::repack::encode::Encodings;
use crate::repack::limits::Shape;
use crate::repack::report::{Lever, Step};

/// Entropy looks at this many of the largest columns as colors, and at this many as keys.
const COLORS: usize = 8;
/// The widest rows are looked for in this many parts of the sample.
const PARTS: usize = 16;

pub(crate) struct Planner<'a> {
    pub(super) job: &'a Job<'a>,
    pub(super) sample: &'a Sample,
    pub(super) shape: Shape,
    /// Every encoding of each leaf, and the few that a search tries.
    pub(super) all: Vec<Encodings>,
    pub(super) few: Vec<Encodings>,
    /// The flat columns that vary, largest first.
    pub(super) varied: Vec<usize>,
    /// Equal row groups in the given order, with each leaf in its best encoding.
    pub(super) plain: Layout,
}

impl<'a> Planner<'a> {
    pub(crate) fn new(job: &'a Job, sample: &'a Sample) -> Result<Self> {
        let leaves = job.columns.iter().map(|column| column.leaves.iter());
        let all: Vec<Encodings> =
            leaves.map(|leaves| leaves.map(|leaf| leaf.encodings.to_vec()).collect()).collect();
        let usual: Vec<Encodings> = all
            .iter()
            .map(|column| column.iter().map(|leaf| leaf[..1].to_vec()).collect())
            .collect();
        let row_bytes = sample.measure(&job.columns, &usual, None, &[sample.len()])?.usual()
            / job.input.rows as f64;
        let (mut widest, rows) = (row_bytes, (0..sample.len() as u32).collect::<Vec<_>>());
        for part in rows
            .chunks(sample.len().div_ceil(PARTS).max(1024))
            .filter(|_| job.settings.limits.max_bytes.is_some())
        {
            let bytes = sample.measure(&job.columns, &usual, Some(part), &[part.len()])?.usual()
                / sample.scale;
            widest = widest.max(bytes / part.len().max(1024) as f64);
        }
        let shape = job.settings.limits.shape(job.input.rows, row_bytes, widest)?;

        let sizes =
            sample.measure(&job.columns, &all, None, &sample.ends_in_place(&shape.equal()))?;
        let steps = vec![Step { lever: Lever::Plain, bytes: sizes.usual() as u64 }];
        let plain =
            Layout { boxes: None, keys: Vec::new(), ends: shape.equal(), encodings: usual, steps };
        let mut flat: Vec<_> =
            job.input.columns().into_iter().filter(|&column| job.input.is_flat(column)).collect();
        flat.sort_by(|&a, &b| sizes.of_column(b).total_cmp(&sizes.of_column(a)));
        let varied = flat
            .into_par_iter()
            .map(|column| Ok((sample.ranks(column)?.distinct > 1).then_some(column)));
        let varied = varied.filter_map(Result::transpose).collect::<Result<_>>()?;
        // Sorting makes dictionaries or differences pay, whatever paid before.
        let few = sizes.encodings(|leaf| {
            let is_tried = |size: &&Size| {
                [leaf[0].encoding, Encoding::DELTA_BINARY_PACKED, smallest(leaf).encoding]
                    .contains(&size.encoding)
            };
            leaf.iter().filter(is_tried).map(|size| size.encoding).collect()
        });
        Ok(Self {
            job,
            sample,
            shape,
            all,
            few,
            varied,
            plain: plain.after(Lever::Encodings, &sizes),
        })
    }

    pub(super) fn measure(
        &self,
        encodings: &[Encodings],
        sorted: Option<&Sorted>,
        ends: &[usize],
    ) -> Result<Sizes> {
        self.job.report("measuring layouts", None);
        self.sample.measure(
            &self.job.columns,
            encodings,
            sorted.map(|sorted| &sorted.order[..]),
            ends,
        )
    }

    /// The columns that the user named, or else the largest that make a color.
    pub(super) fn color_columns(&self) -> Result<Vec<usize>> {
        let mut columns = self.job.colors.clone();
        for &column in self.varied.iter().filter(|_| self.job.colors.is_empty()) {
            if columns.len() < COLORS && color(self.sample.ranks(column)?).is_some() {
                columns.push(column);
            }
        }
        columns.sort_unstable();
        Ok(columns)
    }

    /// The best layout that keeps the rows in their order.
    pub(crate) fn in_order(&self) -> Result<Layout> {
        let proposed =
            cuts::propose(self.job, &self.shape, &self.color_columns()?, self.sample.len())?;
        let mut best = self.plain.clone();
        for ends in proposed
            .into_iter()
            .chain(cuts::own(self.job, &self.shape))
            .filter(|ends| *ends != self.plain.ends)
        {
            let sizes = self.measure(&self.all, None, &self.sample.ends_in_place(&ends))?;
            // Proposed cuts come first, and keep their place unless they clearly lose.
            if best.is_beaten_by(&sizes) {
                best = Layout { ends, ..self.plain.after(Lever::Cuts, &sizes) };
            }
        }
        Ok(best)
    }
}
