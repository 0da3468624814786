//! Measures the layout that all others must beat, and finds the best one that keeps the order.
//!
//! That first measurement also shows which columns are large and which encodings are worth trying,
//! so the [`Planner`] keeps it for the searches that follow.

use datafusion::common::Result;
use datafusion::parquet::basic::Encoding;
use rayon::prelude::*;

use super::colors::as_color;
use super::cuts;
use super::layout::FileLayout;
use super::row_order::RowOrder;
use super::sample::Sample;
use super::sizes::{EncodedSize, MeasuredSizes, smallest};
use crate::repack::context::FileContext;
use crate::repack::encode::{ColumnEncodings, OutputLeaf};
use crate::repack::limits::RowGroupLimits;
use crate::repack::report::{Lever, Step};

/// Unless the user names colors, this many of the largest columns are the colors.
const DEFAULT_COLORS: usize = 8;
/// The widest rows are looked for in up to this many parts of the sample.
const WIDTH_PARTS: usize = 16;
/// A part has at least this many rows. A shorter one, at the end of the sample, has its bytes divided
/// by this all the same, so that a chunk's fixed costs do not make its rows look wide.
const MIN_PART_ROWS: usize = 1024;

/// The sample of one file, with what every search for a layout starts from.
pub(super) struct Planner<'a> {
    pub(super) context: &'a FileContext<'a>,
    pub(super) sample: &'a Sample,
    pub(super) limits: RowGroupLimits,
    /// Every encoding that each leaf may have.
    all_encodings: Vec<ColumnEncodings>,
    /// The few encodings of each leaf that the search for sort keys tries.
    search_encodings: Vec<ColumnEncodings>,
    /// The flat columns that have more than one value in the sample, largest first.
    pub(super) varying_columns: Vec<usize>,
    /// Equal row groups in the given order, with each leaf in its best encoding.
    pub(super) baseline: FileLayout,
}

impl<'a> Planner<'a> {
    /// Works out the limits on row groups, and measures the baseline.
    pub(super) fn new(context: &'a FileContext, sample: &'a Sample) -> Result<Self> {
        let all_encodings = encodings_by_leaf(context, |leaf| leaf.encodings.to_vec());
        let default_encodings = encodings_by_leaf(context, |leaf| vec![leaf.encodings[0]]);
        let limits = row_group_limits(context, sample, &default_encodings)?;

        let group_ends = limits.equal_ends();
        let sample_ends = sample.ends_in_place(&group_ends);
        let sizes = sample.measure(&context.columns, &all_encodings, None, &sample_ends)?;
        let plain = FileLayout {
            boxes: None,
            sort_keys: Vec::new(),
            group_ends,
            encodings: default_encodings,
            steps: vec![Step { lever: Lever::Plain, bytes: sizes.default_bytes() as u64 }],
        };
        Ok(Self {
            context,
            sample,
            limits,
            all_encodings,
            search_encodings: sizes.pick_encodings(worth_trying_sorted),
            varying_columns: varying_columns(context, sample, &sizes)?,
            baseline: plain.with_step(Lever::Encodings, &sizes),
        })
    }

    /// Measures the sample in every encoding, in `order` or else its own, as row groups that end at
    /// `sample_ends`.
    pub(super) fn measure(
        &self,
        order: Option<&RowOrder>,
        sample_ends: &[usize],
    ) -> Result<MeasuredSizes> {
        self.measure_in(&self.all_encodings, order, sample_ends)
    }

    /// The bytes of the sample in `order`, as [`Self::measure`] gives them but with few encodings.
    pub(super) fn measure_quickly(&self, order: &RowOrder, sample_ends: &[usize]) -> Result<f64> {
        Ok(self.measure_in(&self.search_encodings, Some(order), sample_ends)?.best_bytes())
    }

    fn measure_in(
        &self,
        encodings: &[ColumnEncodings],
        order: Option<&RowOrder>,
        sample_ends: &[usize],
    ) -> Result<MeasuredSizes> {
        self.context.report_progress("measuring layouts", None);
        let rows = order.map(|order| &order.rows[..]);
        self.sample.measure(&self.context.columns, encodings, rows, sample_ends)
    }

    /// The columns that the user named as colors, or else the largest that can serve as colors. They
    /// are in ascending order.
    pub(super) fn color_columns(&self) -> Result<Vec<usize>> {
        let mut columns = self.context.colors.clone();
        if columns.is_empty() {
            for &column in &self.varying_columns {
                if columns.len() < DEFAULT_COLORS && as_color(self.sample.ranks(column)?).is_some()
                {
                    columns.push(column);
                }
            }
        }
        columns.sort_unstable();
        Ok(columns)
    }

    /// The best layout that keeps the rows in their order.
    pub(super) fn best_in_order(&self) -> Result<FileLayout> {
        let columns = self.color_columns()?;
        let by_entropy = cuts::propose(self.context, &self.limits, &columns, self.sample.len())?;
        let of_input = cuts::of_input(&self.context.input, &self.limits);
        let mut best = self.baseline.clone();
        // The cuts by entropy come first, and so keep their place unless they clearly lose.
        for group_ends in [by_entropy, of_input].into_iter().flatten() {
            if group_ends == self.baseline.group_ends {
                continue;
            }
            let sizes = self.measure(None, &self.sample.ends_in_place(&group_ends))?;
            if best.is_beaten_by(&sizes) {
                best = FileLayout { group_ends, ..self.baseline.with_step(Lever::Cuts, &sizes) };
            }
        }
        Ok(best)
    }
}

/// For each leaf of each column, the encodings that `pick` gives it.
fn encodings_by_leaf(
    context: &FileContext,
    pick: impl Fn(&OutputLeaf) -> Vec<Encoding>,
) -> Vec<ColumnEncodings> {
    context.columns.iter().map(|column| column.leaves.iter().map(&pick).collect()).collect()
}

/// Applies the user's settings to this file. Bytes become rows by a plain rewrite of the sample.
fn row_group_limits(
    context: &FileContext,
    sample: &Sample,
    default_encodings: &[ColumnEncodings],
) -> Result<RowGroupLimits> {
    let settings = &context.job.settings.row_groups;
    let sizes = sample.measure(&context.columns, default_encodings, None, &[sample.len()])?;
    let row_bytes = sizes.default_bytes() / context.input.rows as f64;
    let mut widest_row_bytes = row_bytes;
    if settings.max_bytes.is_some() {
        let rows: Vec<u32> = (0..sample.len() as u32).collect();
        for part in rows.chunks(sample.len().div_ceil(WIDTH_PARTS).max(MIN_PART_ROWS)) {
            let sizes =
                sample.measure(&context.columns, default_encodings, Some(part), &[part.len()])?;
            let part_bytes = sizes.default_bytes() / sample.scale;
            let part_rows = part.len().max(MIN_PART_ROWS);
            widest_row_bytes = widest_row_bytes.max(part_bytes / part_rows as f64);
        }
    }
    settings.for_file(context.input.rows, row_bytes, widest_row_bytes)
}

/// The flat columns that have more than one value in the sample, from the largest in `sizes` down.
fn varying_columns(
    context: &FileContext,
    sample: &Sample,
    sizes: &MeasuredSizes,
) -> Result<Vec<usize>> {
    let mut flat = context.input.all_columns();
    flat.retain(|&column| context.input.is_flat(column));
    flat.sort_by(|&a, &b| sizes.column_bytes(b).total_cmp(&sizes.column_bytes(a)));
    let ranks = flat.par_iter().map(|&column| sample.ranks(column)).collect::<Result<Vec<_>>>()?;
    let varying = flat.into_iter().zip(ranks).filter(|(_, ranks)| ranks.distinct > 1);
    Ok(varying.map(|(column, _)| column).collect())
}

/// Picks the encodings of a leaf to measure sort keys with. They are the best in the input's order, and
/// also the dictionary and `DELTA_BINARY_PACKED`, which may win once rows are sorted even if they lost
/// before.
fn worth_trying_sorted(leaf: &[EncodedSize]) -> Vec<Encoding> {
    let wanted = [leaf[0].encoding, Encoding::DELTA_BINARY_PACKED, smallest(leaf).encoding];
    leaf.iter().map(|size| size.encoding).filter(|encoding| wanted.contains(encoding)).collect()
}
