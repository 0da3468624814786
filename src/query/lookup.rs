//! Answering a prepared query for the rows of its input.
//!
//! All the boxes are found first, since any input row may add to any group. The groups are then measured
//! in chunks, on all cores, and each chunk gives a batch of the answer.

use std::ops::Range;

use datafusion::arrow::array::{ArrayRef, BooleanArray, Int64Array, RecordBatch};
use datafusion::arrow::compute::kernels::numeric::add;
use datafusion::arrow::compute::{concat, filter};
use datafusion::common::Result;
use rayon::prelude::*;

use super::boxes::{BoxOrigin, InputBoxes, SortedBoxes};
use super::by_color::ColorRows;
use super::colors::ColorFilter;
use super::compare::DivergenceColumns;
use super::grouping::{GroupNumbers, KeyValues};
use super::index_query::{IndexQuery, Measure};
use super::measure::{Effort, Measurer, Sampling};
use super::output::AnswerRows;
use super::prepared::Prepared;
use crate::lookup::UpdatableIndex;
use crate::runtime::CancelToken;

/// Fewer boxes than this are not worth waking another thread for.
const MIN_CHUNK_BOXES: usize = 8;
/// A chunk with more boxes than this gains no more from the cache, and delays a cancellation.
const MAX_CHUNK_BOXES: usize = 4096;

/// A query with all that it takes to answer it.
pub(crate) struct Lookup<'a> {
    pub(crate) query: &'a IndexQuery,
    /// The cells and the kept colors, which must have been worked out for these `indexes`.
    pub(crate) prepared: &'a Prepared,
    /// The index of each selection.
    pub(crate) indexes: &'a [UpdatableIndex],
    pub(crate) sampling: Sampling,
}

/// All the groups of one answer, with their boxes, before they are measured.
struct Groups<'a> {
    /// The number of groups, with those that may turn out to have no rows.
    count: usize,
    /// The boxes of each selection.
    boxes: Vec<SortedBoxes<'a>>,
    numbers: GroupNumbers,
    input_keys: KeyValues,
    /// For each group, the number of its input rows that match no row of the table. It is `None`
    /// unless the query has a [`Measure::RowsOrOne`].
    unmatched: Option<Int64Array>,
    /// The value of each color, if the answer has a row for each.
    colors: Option<ArrayRef>,
}

/// The rows of the answer that one chunk of groups gives.
struct Chunk {
    /// The group of each row.
    groups: Vec<u32>,
    /// The number of each row's color, if the answer has a row for each.
    colors: Option<Vec<u32>>,
    measures: Vec<ArrayRef>,
    /// The work that each selection took.
    efforts: Vec<Effort>,
}

impl Lookup<'_> {
    /// The rows of the answer, and the effort that each selection took. `input` has a column for each of
    /// [`IndexQuery::inputs`], and is [`one_empty_row`](super::one_empty_row) for a query that has no join.
    pub(crate) fn answer(
        &self,
        input: &[RecordBatch],
        cancel: &CancelToken,
    ) -> Result<(Vec<RecordBatch>, Vec<Effort>)> {
        let (input_keys, keys_of_rows) = self.query.number_input_keys(input)?;
        let located = self.locate(input, cancel)?;
        self.prepare_orders(&located, cancel);
        let groups = self.group(&located, input_keys, &keys_of_rows)?;

        let divergences = self.compare(&groups.boxes, cancel);
        let answers = map_on_all_cores(&chunks(&groups.boxes, groups.count), |chunk| {
            cancel.check();
            let chunk = if groups.colors.is_some() {
                self.measure_colors(&groups.boxes, chunk.clone())
            } else {
                let unmatched = groups.unmatched.as_ref();
                self.measure_groups(&groups.boxes, chunk.clone(), unmatched, &divergences)?
            };
            Ok((self.to_batch(&groups, &chunk)?, chunk.efforts))
        })?;
        let mut efforts = divergences.efforts;
        for (_, of_chunk) in &answers {
            efforts.iter_mut().zip(of_chunk).for_each(|(total, effort)| total.add(*effort));
        }
        Ok((answers.into_iter().map(|(batch, _)| batch).collect(), efforts))
    }

    /// The value of a query's first measure for each input row alone. The query has no keys.
    pub(crate) fn answer_each_row(&self, input: &RecordBatch) -> Result<ArrayRef> {
        let rows = input.num_rows();
        let located = self.locate(std::slice::from_ref(input), &CancelToken::default())?;
        self.prepare_orders(&located, &CancelToken::default());
        let boxes: Vec<_> = located.iter().map(|batches| by_row(&batches[0], rows)).collect();
        let divergences = self.compare(&boxes, &CancelToken::default());
        let columns = map_on_all_cores(&chunks(&boxes, rows), |chunk| {
            let measures = self.measure_groups(&boxes, chunk.clone(), None, &divergences)?.measures;
            self.query.with_type_of_column(&measures[0], 0)
        })?;
        Ok(concat(&columns.iter().map(AsRef::as_ref).collect::<Vec<_>>())?)
    }

    /// For each selection, the boxes of each batch of the input.
    pub(super) fn locate(
        &self,
        input: &[RecordBatch],
        cancel: &CancelToken,
    ) -> Result<Vec<Vec<InputBoxes>>> {
        let inputs = self.query.inputs();
        let selections = self.query.selections.iter().zip(&self.prepared.cells).zip(self.indexes);
        let located = selections.map(|((selection, cells), index)| {
            map_on_all_cores(input, |rows| {
                cancel.check();
                InputBoxes::locate(selection, cells, index, &inputs, rows)
            })
        });
        located.collect()
    }

    /// Sorts the boxes that [`Self::locate`] found into their groups. `keys_of_rows` has, for each batch
    /// of the input, the number of each row's key among `input_keys`.
    fn group<'b>(
        &self,
        located: &'b [Vec<InputBoxes>],
        input_keys: KeyValues,
        keys_of_rows: &[Vec<u32>],
    ) -> Result<Groups<'b>> {
        let cell_keys = &self.prepared.cell_keys;
        let mut numbers = GroupNumbers::new(&input_keys, cell_keys);
        let mut groups_by_selection = Vec::new();
        for batches in located {
            let mut groups_of_boxes = Vec::new();
            for (boxes, keys) in batches.iter().zip(keys_of_rows) {
                let group_of =
                    |origin: &BoxOrigin| numbers.number(keys[origin.row as usize], origin.cell_key);
                groups_of_boxes.extend(boxes.origins.iter().map(group_of));
            }
            groups_by_selection.push(groups_of_boxes);
        }
        let count = numbers.len(&input_keys, cell_keys);
        let selections = located.iter().zip(&groups_by_selection);
        let boxes = selections.map(|(batches, groups)| SortedBoxes::new(batches, groups, count));
        Ok(Groups {
            count,
            boxes: boxes.collect(),
            unmatched: self.count_unmatched(located, keys_of_rows, count),
            colors: self.query.is_by_color().then(|| self.indexes[0].color_values()).transpose()?,
            numbers,
            input_keys,
        })
    }

    /// For each of `groups` groups, the number of its input rows that match no row of the table. A
    /// left join makes one row of each of those, which [`Measure::RowsOrOne`] has to count. Returns
    /// `None` if the query has no such measure. Under a left join, a group's number is that of its
    /// key of the input.
    fn count_unmatched(
        &self,
        located: &[Vec<InputBoxes>],
        keys_of_rows: &[Vec<u32>],
        groups: usize,
    ) -> Option<Int64Array> {
        let at = self.query.selection_to_match()?;
        let index = &self.indexes[at];
        let unmatched_keys = located[at].par_iter().zip(keys_of_rows).map(|(boxes, keys)| {
            let matches = matches_of_rows(boxes, keys.len(), &self.prepared.filters[at], index);
            let unmatched = keys.iter().zip(matches).filter(|&(_, has_match)| !has_match);
            unmatched.map(|(&key, _)| key).collect::<Vec<_>>()
        });
        let mut unmatched = vec![0; groups];
        for key in unmatched_keys.collect::<Vec<_>>().into_iter().flatten() {
            unmatched[key as usize] += 1;
        }
        Some(unmatched.into())
    }

    fn compare(&self, boxes: &[SortedBoxes], cancel: &CancelToken) -> DivergenceColumns {
        DivergenceColumns::new(self.query, self.indexes, &self.prepared.filters, boxes, cancel)
    }

    /// Gives a row for each group of a chunk. Where a scan would have no row for an empty group,
    /// that group is left out.
    fn measure_groups(
        &self,
        boxes: &[SortedBoxes],
        chunk: Range<usize>,
        unmatched: Option<&Int64Array>,
        divergences: &DivergenceColumns,
    ) -> Result<Chunk> {
        let drops_empty_groups = self.query.drops_empty_groups();
        let mut has_rows = BooleanArray::from(vec![true; chunk.len()]);
        let of_chunk =
            |(place, all): &(usize, ArrayRef)| (*place, all.slice(chunk.start, chunk.len()));
        let mut columns: Vec<_> = divergences.columns.iter().map(of_chunk).collect();
        let mut efforts = vec![Effort::default(); boxes.len()];
        for (at, (boxes, index)) in boxes.iter().zip(self.indexes).enumerate() {
            let (places, measures): (Vec<_>, Vec<_>) =
                self.query.measures_of(at).into_iter().unzip();
            let decides_groups = at == 0 && drops_empty_groups;
            if measures.is_empty() && !decides_groups {
                continue;
            }
            let groups = boxes.groups(chunk.clone(), index);
            let mut group_measurer =
                Measurer::new(&index.base().ranks, &self.prepared.filters[at], &groups, &measures);
            for (place, measure) in places.into_iter().zip(measures) {
                let mut column = group_measurer.measure(measure, self.sampling);
                if let (Measure::RowsOrOne, Some(unmatched)) = (measure, unmatched) {
                    column = add(&column, &unmatched.slice(chunk.start, chunk.len()))?;
                }
                columns.push((place, column));
            }
            if decides_groups {
                has_rows =
                    (0..chunk.len()).map(|group| Some(group_measurer.has_rows(group))).collect();
            }
            efforts[at] = group_measurer.effort;
        }
        columns.sort_by_key(|&(place, _)| place);
        let measures = columns.iter().map(|(_, column)| filter(column, &has_rows));
        let kept_groups = has_rows.values().set_indices().map(|group| (chunk.start + group) as u32);
        Ok(Chunk {
            groups: kept_groups.collect(),
            colors: None,
            measures: measures.collect::<Result<_, _>>()?,
            efforts,
        })
    }

    /// A row for each color of each group of a chunk.
    fn measure_colors(&self, boxes: &[SortedBoxes], chunk: Range<usize>) -> Chunk {
        let mut selections: Vec<ColorRows> = Vec::new();
        let mut efforts = Vec::new();
        for ((boxes, index), filter) in boxes.iter().zip(self.indexes).zip(&self.prepared.filters) {
            let groups = boxes.groups(chunk.clone(), index);
            efforts.push(Effort { boxes: groups.times.len(), ..Effort::default() });
            let rows = ColorRows::new(&index.base().ranks, filter, &groups);
            selections.push(match selections.first() {
                Some(all) => rows.spread_over(all),
                None => rows,
            });
        }
        let measures =
            self.query.measures.iter().map(|&(measure, at)| selections[at].measure(measure));
        let measures = measures.collect();
        let ColorRows { groups, colors, .. } = selections.swap_remove(0);
        let groups = groups.into_iter().map(|group| chunk.start as u32 + group).collect();
        Chunk { groups, colors: Some(colors), measures, efforts }
    }

    /// The rows of a chunk as a batch of the answer.
    fn to_batch(&self, groups: &Groups, chunk: &Chunk) -> Result<RecordBatch> {
        let keys: Vec<_> =
            chunk.groups.iter().map(|&group| groups.numbers.keys_of(group)).collect();
        self.query.batch(&AnswerRows {
            input_keys: &groups.input_keys,
            cell_keys: &self.prepared.cell_keys,
            keys: &keys,
            colors: groups.colors.as_ref().zip(chunk.colors.as_deref()),
            measures: &chunk.measures,
        })
    }
}

/// For each of a batch of `rows` input rows, whether its `boxes` hold any row of the index.
pub(super) fn matches_of_rows(
    boxes: &InputBoxes,
    rows: usize,
    filter: &ColorFilter,
    index: &UpdatableIndex,
) -> Vec<bool> {
    let groups = by_row(boxes, rows).groups(0..rows, index);
    let measurer = Measurer::new(&index.base().ranks, filter, &groups, &[]);
    (0..rows).map(|row| measurer.has_rows(row)).collect()
}

/// The boxes of a batch of `rows` input rows, with each row as a group.
fn by_row(boxes: &InputBoxes, rows: usize) -> SortedBoxes<'_> {
    let rows_of_boxes: Vec<u32> = boxes.origins.iter().map(|origin| origin.row).collect();
    SortedBoxes::new(std::slice::from_ref(boxes), &rows_of_boxes, rows)
}

/// Cuts `0..groups` into chunks that have about as many boxes each. There is at least one.
fn chunks(boxes: &[SortedBoxes], groups: usize) -> Vec<Range<usize>> {
    let count =
        |groups: Range<usize>| boxes.iter().map(|boxes| boxes.count(groups.clone())).sum::<usize>();
    let share = count(0..groups).div_ceil(rayon::current_num_threads());
    let chunk_boxes = share.clamp(MIN_CHUNK_BOXES, MAX_CHUNK_BOXES);
    let mut chunks = Vec::new();
    let mut start = 0;
    for end in 1..groups {
        if count(start..end) >= chunk_boxes {
            chunks.push(start..end);
            start = end;
        }
    }
    chunks.push(start..groups);
    chunks
}

/// Maps each item, on all cores. One item alone stays on this thread, which is quicker than a handover.
pub(super) fn map_on_all_cores<T: Sync, R: Send>(
    items: &[T],
    map: impl Fn(&T) -> Result<R> + Sync + Send,
) -> Result<Vec<R>> {
    match items {
        [only] => Ok(vec![map(only)?]),
        _ => items.par_iter().with_max_len(1).map(map).collect(),
    }
}
