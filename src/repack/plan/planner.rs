//! Measures the layout that all others must beat, and finds the best one that keeps the order.
//!
//! That first measurement also shows which columns are large and which encodings are worth trying,
//! so the [`Planner`] keeps it for the searches that follow.

use std::collections::BTreeSet;

use datafusion::common::Result;
use datafusion::parquet::basic::Encoding;
use rayon::prelude::*;

use super::colors::as_color;
use super::cuts;
use super::large_pages::large_formats;
use super::layout::FileLayout;
use super::row_order::RowOrder;
use super::sample::Sample;
use super::sizes::{EncodedSize, MeasuredSizes, smallest};
use crate::repack::context::FileContext;
use crate::repack::encode::{ChunkFormat, ColumnFormats, OutputLeaf};
use crate::repack::limits::{RowGroupLimits, group_ends, group_sizes};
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
    /// Every format that is tried for each leaf.
    all_formats: Vec<ColumnFormats>,
    /// The few formats of each leaf that the search for sort keys tries.
    search_formats: Vec<ColumnFormats>,
    /// The flat columns that have more than one value in the sample, largest first.
    pub(super) varying_columns: Vec<usize>,
    /// The ends of the input's row groups, if readers can prune by those and no setting rules them out.
    kept_ends: Option<Vec<usize>>,
    /// Those row groups or else equal ones, in the given order, with each leaf in its best format.
    pub(super) baseline: FileLayout,
}

impl<'a> Planner<'a> {
    /// Works out the limits on row groups, and measures the baseline.
    pub(super) fn new(
        context: &'a FileContext,
        sample: &'a Sample,
        can_prune: bool,
    ) -> Result<Self> {
        let all_formats = formats_by_leaf(context, |column, leaf| {
            Ok([leaf.formats.clone(), large_formats(context, sample, column, leaf)?].concat())
        })?;
        let default_formats = formats_by_leaf(context, |_, leaf| Ok(vec![leaf.formats[0]]))?;
        let limits = row_group_limits(context, sample, &default_formats)?;

        let input_sizes = context.input.group_sizes();
        let may_keep = limits.allows_more_groups && limits.meets_settings(&input_sizes);
        let kept_ends = (may_keep && can_prune).then(|| group_ends(&input_sizes));
        let group_ends = kept_ends.clone().unwrap_or_else(|| limits.equal_ends());
        let sample_ends = sample.ends_in_place(&group_ends);
        let sizes = sample.measure(&context.columns, &all_formats, None, &sample_ends)?;
        let mut plain = FileLayout {
            boxes: None,
            coordinates: Vec::new(),
            sort_keys: Vec::new(),
            group_ends,
            formats: default_formats,
            steps: vec![Step { lever: Lever::Plain, bytes: sizes.default_bytes() as u64 }],
            modern_bytes: 0.0,
        };
        let usual_bytes = sizes.bytes_among(|format| format.is_allowed && !format.has_large_pages);
        let mut last_lever = Lever::Encodings;
        if sizes.best_bytes() < usual_bytes {
            plain.steps.push(Step { lever: Lever::Encodings, bytes: usual_bytes as u64 });
            last_lever = Lever::PageSizes;
        }
        Ok(Self {
            context,
            sample,
            limits,
            all_formats,
            search_formats: sizes.pick_formats(worth_trying_sorted),
            varying_columns: varying_columns(context, sample, &sizes)?,
            kept_ends,
            baseline: plain.with_step(last_lever, &sizes),
        })
    }

    /// Measures the sample in every format, in `order` or else its own, as row groups that end at
    /// `sample_ends`.
    pub(super) fn measure(
        &self,
        order: Option<&RowOrder>,
        sample_ends: &[usize],
    ) -> Result<MeasuredSizes> {
        self.measure_in(&self.all_formats, order, sample_ends)
    }

    /// The bytes of the sample in `order`, as [`Self::measure`] gives them but with few formats.
    pub(super) fn measure_quickly(&self, order: &RowOrder, sample_ends: &[usize]) -> Result<f64> {
        Ok(self.measure_in(&self.search_formats, Some(order), sample_ends)?.best_bytes())
    }

    fn measure_in(
        &self,
        formats: &[ColumnFormats],
        order: Option<&RowOrder>,
        sample_ends: &[usize],
    ) -> Result<MeasuredSizes> {
        self.context.report_progress("measuring layouts", None);
        let rows = order.map(|order| &order.rows[..]);
        self.sample.measure(&self.context.columns, formats, rows, sample_ends)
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
        let mut by_entropy =
            cuts::propose(self.context, &self.limits, &columns, self.sample.len())?;
        if let Some(kept) = &self.kept_ends {
            // The input's own cuts have to stay, for pruning. Those by entropy are added to them, which loses none.
            let joined = by_entropy.map(|ends| {
                Vec::from_iter(ends.iter().chain(kept).copied().collect::<BTreeSet<_>>())
            });
            by_entropy = joined.filter(|ends| self.limits.meets_settings(&group_sizes(ends)));
        }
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

/// For each leaf of each column, the formats that `pick` gives it. That is told the column's number too.
fn formats_by_leaf(
    context: &FileContext,
    pick: impl Fn(usize, &OutputLeaf) -> Result<Vec<ChunkFormat>>,
) -> Result<Vec<ColumnFormats>> {
    let columns = context.columns.iter().enumerate();
    columns
        .map(|(number, column)| column.leaves.iter().map(|leaf| pick(number, leaf)).collect())
        .collect()
}

/// Applies the user's settings to this file. Bytes become rows by a plain rewrite of the sample.
fn row_group_limits(
    context: &FileContext,
    sample: &Sample,
    default_formats: &[ColumnFormats],
) -> Result<RowGroupLimits> {
    let settings = &context.job.settings.row_groups;
    let sizes = sample.measure(&context.columns, default_formats, None, &[sample.len()])?;
    let row_bytes = sizes.default_bytes() / context.input.rows as f64;
    let mut widest_row_bytes = row_bytes;
    if settings.max_bytes.is_some() {
        let rows: Vec<u32> = (0..sample.len() as u32).collect();
        for part in rows.chunks(sample.len().div_ceil(WIDTH_PARTS).max(MIN_PART_ROWS)) {
            let sizes =
                sample.measure(&context.columns, default_formats, Some(part), &[part.len()])?;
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
    flat.retain(|&column| {
        context.input.is_flat(column) && Some(column) != context.input.pandas_label_column()
    });
    flat.sort_by(|&a, &b| sizes.column_bytes(b).total_cmp(&sizes.column_bytes(a)));
    let ranks = flat.par_iter().map(|&column| sample.ranks(column)).collect::<Result<Vec<_>>>()?;
    let varying = flat.into_iter().zip(ranks).filter(|(_, ranks)| ranks.distinct > 1);
    Ok(varying.map(|(column, _)| column).collect())
}

/// Picks the formats of a leaf to measure sort keys with. They are the best in the input's order, and
/// also the dictionary and `DELTA_BINARY_PACKED`, which may win once rows are sorted even if they lost
/// before. Where the latter is not allowed, plain values take its place.
fn worth_trying_sorted(leaf: &[EncodedSize]) -> Vec<ChunkFormat> {
    let usual = leaf
        .iter()
        .map(|size| size.format)
        .filter(|format| format.is_allowed && !format.has_large_pages);
    let with = |encoding| usual.clone().find(|format| format.encoding == encoding);
    let has_delta = leaf.iter().any(|size| size.format.encoding == Encoding::DELTA_BINARY_PACKED);
    let for_sorted =
        with(Encoding::DELTA_BINARY_PACKED).or_else(|| with(Encoding::PLAIN).filter(|_| has_delta));
    let wanted = [Some(leaf[0].format), for_sorted, Some(smallest(leaf).format)];
    leaf.iter().map(|size| size.format).filter(|&format| wanted.contains(&Some(format))).collect()
}
