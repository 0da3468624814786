//! Choosing a layout: entropy proposes, and bytes measured on the sample decide.

mod boxes;
mod colors;
mod cuts;
mod keys;
mod ranks;
mod sample;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::parquet::basic::Encoding;
use rayon::prelude::*;

pub(super) use self::boxes::Boxes;
use self::colors::color;
use self::keys::Judges;
pub(super) use self::keys::Sorted;
pub(super) use self::ranks::Ranks;
pub(super) use self::sample::Sample;
use self::sample::{Size, Sizes, smallest};
use super::encode::Encodings;
use super::job::Job;
use super::limits::{Shape, sizes};
use super::report::{Lever, Step};

/// A layout must save this share of the bytes to be worth its difference.
const LEAST_GAIN: f64 = 0.002;
/// Entropy looks at this many of the largest columns as colors, and at this many as keys.
const COLORS: usize = 8;
const JUDGED_COLUMNS: usize = 24;
/// Of those, this many are measured as each next key.
const SHORTLIST: usize = 4;
const MAX_KEYS: usize = 6;
/// The widest rows are looked for in this many parts of the sample.
const PARTS: usize = 16;
/// An encoding that is this near the best on a sample may yet win in the file.
const NEAR: f64 = 1.1;

#[derive(Clone, Debug)]
pub(super) struct Layout {
    /// Rows are sorted by their box, and then by the keys.
    pub(super) boxes: Option<Arc<Boxes>>,
    pub(super) keys: Vec<usize>,
    /// Where each row group ends.
    pub(super) ends: Vec<usize>,
    /// For each leaf, the likeliest encoding and its rivals. Each chunk keeps the smallest.
    pub(super) encodings: Vec<Encodings>,
    /// The bytes after each lever that was pulled.
    pub(super) steps: Vec<Step>,
}

impl Layout {
    pub(super) fn bytes(&self) -> f64 {
        self.steps.last().map_or(0.0, |step| step.bytes as f64)
    }

    pub(super) fn is_reordered(&self) -> bool {
        self.boxes.is_some() || !self.keys.is_empty()
    }

    fn is_beaten_by(&self, sizes: &Sizes) -> bool {
        sizes.best() < self.bytes() * (1.0 - LEAST_GAIN)
    }

    /// This layout with one more lever pulled. `sizes` are of every encoding.
    fn after(&self, lever: Lever, sizes: &Sizes) -> Self {
        let steps = [&self.steps[..], &[Step { lever, bytes: sizes.best() as u64 }]].concat();
        Self { encodings: sizes.encodings(rivals), steps, ..self.clone() }
    }
}

/// A sample's row groups are short, which makes dictionaries look dearer than they are.
fn rivals(leaf: &[Size]) -> Vec<Encoding> {
    let best = smallest(leaf);
    let others = leaf.iter().filter(|size| size.encoding != best.encoding);
    let hopeful = |size: &&Size| size.bytes - size.dictionary;
    let rival = others
        .min_by(|a, b| hopeful(a).total_cmp(&hopeful(b)))
        .filter(|size| hopeful(size) < best.bytes * NEAR);
    [&best].into_iter().chain(rival).map(|size| size.encoding).collect()
}

pub(super) struct Planner<'a> {
    job: &'a Job<'a>,
    sample: &'a Sample,
    shape: Shape,
    /// Every encoding of each leaf, and the few that a search tries.
    all: Vec<Encodings>,
    few: Vec<Encodings>,
    /// The flat columns that vary, largest first.
    varied: Vec<usize>,
    /// Equal row groups in the given order, with each leaf in its best encoding.
    plain: Layout,
}

/// Some sort keys, and what they come to with few encodings.
struct Keyed {
    keys: Vec<usize>,
    sorted: Sorted,
    bytes: f64,
}

impl<'a> Planner<'a> {
    pub(super) fn new(job: &'a Job, sample: &'a Sample) -> Result<Self> {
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

    fn measure(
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
    fn color_columns(&self) -> Result<Vec<usize>> {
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
    pub(super) fn in_order(&self) -> Result<Layout> {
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

    /// The best layout that reorders the rows, if it beats `rival`.
    pub(super) fn reordered(&self, rival: &Layout) -> Result<Option<Layout>> {
        let ends = self.sample.ends_in_proportion(&self.plain.ends);
        let columns = if self.job.colors.is_empty() { &self.varied } else { &self.job.colors };
        let judges = columns.iter().take(JUDGED_COLUMNS).map(|&column| self.sample.ranks(column));
        let judges = Judges::new(judges.collect::<Result<_>>()?);
        let unsorted = Sorted::unsorted(self.sample.len());

        let mut by_cardinality = self.varied.clone();
        by_cardinality
            .sort_by_key(|&column| self.sample.ranks(column).map_or(0, |ranks| ranks.distinct));
        let (searched, rising) = (
            self.search(&judges, &unsorted, &ends)?,
            self.keyed(&unsorted, &by_cardinality, &ends)?,
        );
        let keyed = if rising.bytes < searched.bytes { rising } else { searched };
        let sizes = self.measure(&self.all, Some(&keyed.sorted), &ends)?;
        let sorted = rival
            .is_beaten_by(&sizes)
            .then(|| Layout { keys: keyed.keys.clone(), ..self.plain.after(Lever::Sort, &sizes) });
        Ok(self.boxed(&judges, &keyed.keys, sorted.as_ref().unwrap_or(rival))?.or(sorted))
    }

    /// Sorts by some keys, leaving out those that order nothing.
    fn keyed(&self, from: &Sorted, columns: &[usize], ends: &[usize]) -> Result<Keyed> {
        let (mut keys, mut sorted) = (Vec::new(), from.clone());
        for &column in columns.iter().take(JUDGED_COLUMNS) {
            let next = sorted.then(&self.sample.ranks(column)?.of_row);
            if next.runs() > sorted.runs() {
                keys.push(column);
                sorted = next;
            }
        }
        Ok(Keyed { keys, bytes: self.measure(&self.few, Some(&sorted), ends)?.best(), sorted })
    }

    /// The columns that would leave the least entropy as the next key.
    fn shortlist(&self, judges: &Judges, sorted: &Sorted) -> Result<Vec<usize>> {
        let mut scored = Vec::new();
        // The smallest columns are often the best keys, since they are what others depend on.
        let (large, small) = self.varied.split_at(self.varied.len().min(JUDGED_COLUMNS / 2));
        for &column in large.iter().chain(small.iter().rev().take(JUDGED_COLUMNS / 2)) {
            self.job.cancel.check();
            let next = sorted.then(&self.sample.ranks(column)?.of_row);
            scored.extend((next.runs() > sorted.runs()).then(|| (judges.bits(&next), column)));
        }
        scored.sort_by(|a, b| a.0.total_cmp(&b.0));
        Ok(scored.into_iter().take(SHORTLIST).map(|(_, column)| column).collect())
    }

    /// Adds one key at a time. A key that loses is still followed up, since a second may redeem it.
    fn search(&self, judges: &Judges, from: &Sorted, ends: &[usize]) -> Result<Keyed> {
        let mut path = vec![self.keyed(from, &[], ends)?];
        while let Some(last) = path.last().filter(|_| path.len() <= MAX_KEYS) {
            let tried = self
                .shortlist(judges, &last.sorted)?
                .into_iter()
                .map(|column| self.keyed(&last.sorted, &[column], ends));
            let best = tried
                .collect::<Result<Vec<_>>>()?
                .into_iter()
                .min_by(|a, b| a.bytes.total_cmp(&b.bytes));
            let Some(best) =
                best.filter(|best| path.len() == 1 || best.bytes < last.bytes * (1.0 - LEAST_GAIN))
            else {
                break;
            };
            path.push(Keyed { keys: [&last.keys[..], &best.keys].concat(), ..best });
        }
        let last = path.len() - 1;
        Ok(path.swap_remove(if path[last].bytes < path[0].bytes { last } else { 0 }))
    }

    /// Boxes as row groups, with or without `keys` within them, if that beats `rival`.
    fn boxed(&self, judges: &Judges, keys: &[usize], rival: &Layout) -> Result<Option<Layout>> {
        let (job, sample, unsorted) = (self.job, self.sample, Sorted::unsorted(self.sample.len()));
        let mut coordinates = job.coordinates.clone();
        if coordinates.is_empty() {
            coordinates.extend(self.shortlist(judges, &unsorted)?.into_iter().take(2));
        }
        let colors =
            self.color_columns()?.into_iter().map(|column| sample.ranks(column).map(color));
        let colors: Vec<_> = colors.filter_map(Result::transpose).collect::<Result<_>>()?;
        let Some(boxes) = Boxes::propose(sample, &self.shape, &coordinates, &colors, job.cancel)?
        else {
            return Ok(None);
        };

        let columns = job.input.columns();
        let (sorted, ends) = (
            unsorted.then(&boxes.of(&sample.rows, &columns)?),
            boxes.ends([Ok(sample.rows.clone())].into_iter(), &columns)?,
        );
        let mut sizes = self.measure(&self.all, Some(&sorted), &ends)?;
        let mut layout = self.plain.after(Lever::Boxes, &sizes);
        let keyed = self.keyed(&sorted, keys, &ends)?;
        if keyed.bytes < sizes.best() * (1.0 - LEAST_GAIN) {
            sizes = self.measure(&self.all, Some(&keyed.sorted), &ends)?;
            layout = Layout { keys: keyed.keys, ..layout.after(Lever::Sort, &sizes) };
        }
        if !rival.is_beaten_by(&sizes) {
            return Ok(None);
        }
        coordinates.sort_unstable();
        let ends =
            boxes.ends(job.input.read_all(coordinates.clone(), job.batch_rows), &coordinates)?;
        let fits = self::sizes(&ends).iter().all(|rows| self.shape.group_rows.contains(rows));
        Ok(fits.then(|| Layout { boxes: Some(Arc::new(boxes)), ends, ..layout }))
    }
}
