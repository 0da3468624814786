//! Turns what the stages made of one file into its [`FileReport`], with names in place of the
//! numbers of columns, encodings and codecs, and with notes of what the output costs.

use std::collections::{BTreeMap, BTreeSet};

use datafusion::parquet::basic::Encoding;
use datafusion::parquet::file::metadata::RowGroupMetaData;

use super::codec;
use super::context::FileContext;
use super::encode::OutputLeaf;
use super::output::FileTask;
use super::plan::{FileLayout, FilePlan};
use super::read::{ParquetInput, physical};
use super::report::{FileReport, Lever, Pruning, Step, with_commas};
use super::write::{Candidate, WrittenFile};

/// A query that reads this many times as much as before gets a note.
const SLOWER_FACTOR: f64 = 1.1;
/// Modern encodings get a note if they would save this share of the bytes.
const NOTABLE_SAVING: f64 = 0.005;

/// Reports on the file that was written, or that a dry run would have written.
pub(super) fn describe_file(task: &FileTask, plan: &FilePlan, written: &WrittenFile) -> FileReport {
    let Candidate { context, layout } = written.candidate;
    let input = &context.input;
    let names =
        |columns: &[usize]| columns.iter().map(|&column| input.column_name(column)).collect();
    let groups = written.metadata.row_groups();
    let mut report = describe_sizes(task, input, plan, groups, written.file_bytes);
    report.compression = sorted_distinct(leaves(context).map(|leaf| codec::name(leaf.codec)));
    report.coordinates = names(&layout.coordinates);
    report.sort_keys = names(&layout.sort_keys);
    report.encodings = encoding_names(input, written.encodings.iter().cloned());
    report.steps.clone_from(&layout.steps);
    if !plan.is_sample_whole {
        report.steps.push(written_step(groups));
    }
    report.notes.extend(note_on_slower_queries(context, layout, &report.pruning));
    report.notes.extend(note_on_larger_output(input, written.file_bytes));
    report.notes.extend(note_on_page_index(input, layout));
    report.notes.extend(note_on_pandas_labels(input, layout));
    report.notes.extend(note_on_modern_encodings(layout));
    report.notes.extend(notes_on_lost_statistics(context));
    report
}

/// Reports on an output that is a copy of the input, since the file that was `tried` came out no smaller.
pub(super) fn describe_copy(
    input: &ParquetInput,
    task: &FileTask,
    plan: &FilePlan,
    tried: &WrittenFile,
) -> FileReport {
    let layout = tried.candidate.layout;
    let groups: Vec<_> = input.row_groups().cloned().collect();
    let encodings =
        input.pages.iter().map(|pages| pages.kinds.iter().map(|kind| kind.encoding).collect());
    let mut report = describe_sizes(task, input, plan, &groups, input.bytes);
    report.is_copy = true;
    report.compression =
        sorted_distinct(input.all_chunks().map(|chunk| codec::family(chunk.compression())));
    report.encodings = encoding_names(input, encodings);
    report.steps.clone_from(&layout.steps);
    report.steps.push(written_step(&groups));
    report.notes.push(format!(
        "the input's bytes are kept as they are, since no rewrite is smaller: the best has {} bytes",
        with_commas(tried.file_bytes)
    ));
    report.notes.extend(note_on_modern_encodings(layout));
    report
}

/// Starts a report with what follows from the output's row groups and its size. The caller fills in the rest.
fn describe_sizes(
    task: &FileTask,
    input: &ParquetInput,
    plan: &FilePlan,
    output_groups: &[RowGroupMetaData],
    output_bytes: u64,
) -> FileReport {
    FileReport {
        input: task.input.clone(),
        output: task.output.clone(),
        rows: input.rows,
        sampled_rows: plan.sampled_rows,
        input_bytes: input.bytes,
        output_bytes: task.draft.is_some().then_some(output_bytes),
        planned_bytes: output_bytes,
        row_groups: output_groups.iter().map(|group| group.num_rows() as usize).collect(),
        pruning: plan.queries.compare(input, output_groups),
        is_copy: false,
        compression: Vec::new(),
        coordinates: Vec::new(),
        sort_keys: Vec::new(),
        encodings: BTreeMap::new(),
        steps: Vec::new(),
        notes: Vec::new(),
    }
}

fn leaves<'a>(context: &'a FileContext) -> impl Iterator<Item = &'a OutputLeaf> {
    context.columns.iter().flat_map(|column| &column.leaves)
}

fn sorted_distinct(names: impl Iterator<Item = String>) -> Vec<String> {
    names.collect::<BTreeSet<_>>().into_iter().collect()
}

/// The step that gives the true bytes of column data, for an output with these row groups.
fn written_step(groups: &[RowGroupMetaData]) -> Step {
    let bytes = groups.iter().map(|group| group.compressed_size().unsigned_abs()).sum();
    Step { lever: Lever::Written, bytes }
}

/// Names the encodings of each leaf, by the leaf's path.
fn encoding_names(
    input: &ParquetInput,
    encodings: impl Iterator<Item = Vec<Encoding>>,
) -> BTreeMap<String, String> {
    let leaves = input.parquet_schema.columns().iter().zip(encodings);
    let names = |encodings: &[Encoding]| {
        encodings.iter().map(Encoding::to_string).collect::<Vec<_>>().join(" or ")
    };
    leaves.map(|(leaf, encodings)| (leaf.path().string(), names(&encodings))).collect()
}

fn note_on_slower_queries(
    context: &FileContext,
    layout: &FileLayout,
    pruning: &[Pruning],
) -> Option<String> {
    let slower: Vec<_> =
        pruning.iter().filter(|leaf| leaf.after > leaf.before * SLOWER_FACTOR).collect();
    let worst =
        slower.iter().max_by(|a, b| (a.after / a.before).total_cmp(&(b.after / b.before)))?;
    let Pruning { column, before, after } = worst;
    let others = match slower.len() - 1 {
        0 => String::new(),
        1 => ", and one more column is pruned less".to_owned(),
        count => format!(", and {count} more columns are pruned less"),
    };
    let is_flat = context.input.arrow_schema.index_of(column).is_ok();
    let remedy = match (layout.is_reordered(), layout.coordinates.is_empty()) {
        (true, true) if is_flat => "name that column in --by, or leave out --reorder",
        (true, _) => "leave out --reorder",
        (false, _) => "leave out the flags on row groups",
    };
    Some(format!(
        "queries can skip less: one on \"{column}\" reads {:.1}% of the rows, where it read {:.1}%{others}. To keep that pruning, {remedy}",
        100.0 * after,
        100.0 * before
    ))
}

fn note_on_larger_output(input: &ParquetInput, output_bytes: u64) -> Option<String> {
    let cause = if input.file_count() > 1 {
        "files are joined"
    } else {
        "of the codec or the layout that was asked for"
    };
    (output_bytes > input.bytes)
        .then(|| format!("the output is larger than the input, because {cause}"))
}

/// [`Pruning`] counts only the row groups that a query skips. With a page index it can skip pages too, and moving
/// the rows may spoil that, so it gets a note of its own.
fn note_on_page_index(input: &ParquetInput, layout: &FileLayout) -> Option<String> {
    let is_indexed = |leaf: usize| {
        input.pages[leaf].has_split_chunk
            && input.chunks(leaf).any(|chunk| chunk.column_index_offset().is_some())
    };
    (layout.is_reordered() && (0..input.pages.len()).any(is_indexed)).then(|| {
        "the input has a page index, and the rows have moved, so queries can skip fewer pages for any column that was in order. To keep that pruning, leave out --reorder".to_owned()
    })
}

fn note_on_pandas_labels(input: &ParquetInput, layout: &FileLayout) -> Option<String> {
    if let Some(column) = input.pandas_label_column() {
        let name = input.column_name(column);
        return Some(format!(
            "the rows have moved, so their pandas index is now the column \"{name}\""
        ));
    }
    (layout.is_reordered() && input.range_index().is_some()).then(|| {
        "pandas will number the rows by their new places. To keep the old numbers, write the input with index=True".to_owned()
    })
}

fn note_on_modern_encodings(layout: &FileLayout) -> Option<String> {
    let saving = 1.0 - layout.modern_bytes / layout.estimated_bytes();
    (saving >= NOTABLE_SAVING).then(|| {
        format!(
            "--encodings modern would save about {:.0}% of the rewrite, but older readers refuse or misread those encodings",
            (100.0 * saving).max(1.0)
        )
    })
}

/// A note for each leaf that has statistics in the input and can have none in the output.
fn notes_on_lost_statistics(context: &FileContext) -> Vec<String> {
    let input = &context.input;
    let mut notes = Vec::new();
    for leaf in leaves(context) {
        let descriptor = input.parquet_schema.column(leaf.index);
        let had_statistics = input
            .chunks(leaf.index)
            .any(|chunk| chunk.statistics().is_some() || chunk.geo_statistics().is_some());
        if had_statistics && !physical::writer_can_order(&descriptor) {
            let name = descriptor.path().string();
            notes.push(format!(
                "column \"{name}\" has no statistics now, since the writer cannot order its type"
            ));
        }
    }
    notes
}
