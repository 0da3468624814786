//! The report on one file.

use datafusion::parquet::basic::{Encoding, Type as Physical};

use super::context::Job;
use super::encode::USUAL;
use super::output::Task;
use super::plan::Layout;
use super::read::physical;
use super::report::FileReport;
use super::write::Written;
use super::{codec, limits};

impl Job<'_> {
    pub(super) fn describe(
        &self,
        task: &Task,
        layout: &Layout,
        sampled_rows: usize,
        written: Option<Written>,
    ) -> FileReport {
        let (input, names) = (&self.input, |columns: &[usize]| {
            columns.iter().map(|&column| self.input.name(column)).collect()
        });
        let leaves = || self.columns.iter().flat_map(|column| &column.leaves);
        let planned =
            || layout.encodings.iter().flatten().map(|rivals| rivals[..1].to_vec()).collect();
        let encodings = leaves()
            .zip(written.map_or_else(planned, |written| written.encodings))
            .map(|(leaf, encodings)| {
                let leaf = input.schema.column(leaf.at);
                let name = |&encoding: &Encoding| match leaf.physical_type() {
                    Physical::BOOLEAN if encoding == USUAL => "PLAIN".to_owned(),
                    _ => encoding.to_string(),
                };
                (leaf.path().string(), encodings.iter().map(name).collect::<Vec<_>>().join(" or "))
            });
        let mut compression: Vec<_> = leaves().map(|leaf| codec::name(leaf.codec)).collect();
        compression.sort();
        compression.dedup();
        let unbounded = leaves().filter(|leaf| {
            !physical::has_bounds(&input.schema.column(leaf.at))
                && input
                    .chunks(leaf.at)
                    .any(|chunk| chunk.statistics().is_some() || chunk.geo_statistics().is_some())
        });
        let note = |name: String| {
            format!(
                "column \"{name}\" has no statistics now, since the writer cannot order its type"
            )
        };
        FileReport {
            input: task.input.clone(),
            output: task.output.clone(),
            rows: input.rows,
            sampled_rows,
            input_bytes: input.bytes,
            output_bytes: None,
            compression,
            row_groups: limits::sizes(&layout.ends),
            coordinates: layout
                .boxes
                .as_ref()
                .map_or_else(Vec::new, |boxes| names(&boxes.coordinates)),
            sort_keys: names(&layout.keys),
            encodings: encodings.collect(),
            steps: layout.steps.clone(),
            notes: unbounded
                .map(|leaf| note(input.schema.column(leaf.at).path().string()))
                .collect(),
        }
    }
}
