//! Turns what the stages made of one file into its [`FileReport`], with names in place of the
//! numbers of columns, encodings and codecs.

use std::collections::BTreeMap;

use datafusion::parquet::basic::{Encoding, Type as PhysicalType};

use super::codec;
use super::context::FileContext;
use super::encode::{DEFAULT_ENCODING, OutputLeaf};
use super::limits::group_sizes;
use super::output::FileTask;
use super::plan::{FileLayout, FilePlan};
use super::read::physical;
use super::report::FileReport;
use super::write::WrittenFile;

/// Reports on the file that was written. In a dry run there is none, and it reports on the plan.
pub(super) fn describe_file(
    context: &FileContext,
    task: &FileTask,
    plan: &FilePlan,
    written: Option<&WrittenFile>,
) -> FileReport {
    let input = &context.input;
    let names =
        |columns: &[usize]| columns.iter().map(|&column| input.column_name(column)).collect();
    let layout = written.map_or(plan.best(), |written| written.layout);
    let encodings = match written {
        Some(written) => encoding_names(context, &written.chunks.encodings),
        None => encoding_names(context, &likeliest_encodings(layout)),
    };
    FileReport {
        input: task.input.clone(),
        output: task.output.clone(),
        rows: input.rows,
        sampled_rows: plan.sampled_rows,
        input_bytes: input.bytes,
        output_bytes: written.map(|written| written.file_bytes),
        compression: codec_names(context),
        row_groups: group_sizes(&layout.group_ends),
        coordinates: layout.boxes.as_ref().map_or_else(Vec::new, |boxes| names(&boxes.coordinates)),
        sort_keys: names(&layout.sort_keys),
        encodings,
        steps: layout.steps.clone(),
        notes: notes_on_lost_statistics(context),
    }
}

fn leaves<'a>(context: &'a FileContext) -> impl Iterator<Item = &'a OutputLeaf> {
    context.columns.iter().flat_map(|column| &column.leaves)
}

/// For each leaf, a list of only the encoding that was smallest on the sample.
fn likeliest_encodings(layout: &FileLayout) -> Vec<Vec<Encoding>> {
    layout.encodings.iter().flatten().map(|candidates| vec![candidates[0]]).collect()
}

/// Names the encodings of each leaf, by the leaf's path.
fn encoding_names(context: &FileContext, encodings: &[Vec<Encoding>]) -> BTreeMap<String, String> {
    let mut by_path = BTreeMap::new();
    for (leaf, encodings) in leaves(context).zip(encodings) {
        let descriptor = context.input.parquet_schema.column(leaf.index);
        let name = |&encoding: &Encoding| match descriptor.physical_type() {
            // The writer gives Booleans no dictionary.
            PhysicalType::BOOLEAN if encoding == DEFAULT_ENCODING => "PLAIN".to_owned(),
            _ => encoding.to_string(),
        };
        let names: Vec<_> = encodings.iter().map(name).collect();
        by_path.insert(descriptor.path().string(), names.join(" or "));
    }
    by_path
}

/// The distinct codecs of the output, sorted by name.
fn codec_names(context: &FileContext) -> Vec<String> {
    let mut names: Vec<_> = leaves(context).map(|leaf| codec::name(leaf.codec)).collect();
    names.sort();
    names.dedup();
    names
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
