//! Writing a file in a layout.

mod memory_sort;
mod sorting_columns;
mod spilling_sort;

use std::io::Write;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, sync_channel};

use datafusion::arrow::array::RecordBatch;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::parquet::basic::{Encoding, Type as Physical};
use datafusion::parquet::file::properties::WriterProperties;
use datafusion::parquet::file::writer::SerializedFileWriter;
use rayon::prelude::*;

use super::context::Job;
use super::encode::{Chunks, Extras, Spill, chunks};
use super::limits::sizes;
use super::plan::Layout;
use super::read::physical;

/// What was written.
pub(super) struct Written {
    /// Of the column chunks alone.
    pub(super) bytes: u64,
    /// For each leaf, the encodings that its chunks have.
    pub(super) encodings: Vec<Vec<Encoding>>,
}

/// Rows as they are read, on a thread of their own, to be taken in any numbers.
struct Feed {
    batches: Receiver<Result<RecordBatch>>,
    rest: Option<RecordBatch>,
    taken: usize,
}

impl Feed {
    fn take(&mut self, most: usize) -> Result<RecordBatch> {
        let batch = match self.rest.take() {
            Some(rest) => rest,
            None => self
                .batches
                .recv()
                .map_err(|_| internal_datafusion_err!("the rows ended early"))??,
        };
        let rows = batch.num_rows().min(most);
        self.rest =
            Some(batch.slice(rows, batch.num_rows() - rows)).filter(|rest| rest.num_rows() > 0);
        self.taken += rows;
        Ok(batch.slice(0, rows))
    }
}

pub(super) fn write(job: &Job, layout: &Layout, output: impl Write + Send) -> Result<Written> {
    let input = &job.input;
    let properties = WriterProperties::builder()
        .set_key_value_metadata(Some(input.metadata.clone()).filter(|entries| !entries.is_empty()))
        .set_sorting_columns(
            Some(sorting_columns::declared(job, layout)?).filter(|columns| !columns.is_empty()),
        );
    let mut file = SerializedFileWriter::new(
        output,
        input.schema.root_schema_ptr(),
        Arc::new(properties.build()),
    )?;
    let mut batches: Box<dyn Iterator<Item = _> + Send> = if !layout.is_reordered() {
        Box::new(input.read_all(input.columns(), job.batch_rows))
    } else if let Some(sorted) = memory_sort::sorted(job, layout)? {
        Box::new(sorted)
    } else {
        job.report("sorting", None);
        Box::new(spilling_sort::sorted(job, layout)?)
    };
    let written = std::thread::scope(|scope| {
        let (sender, receiver) = sync_channel(1);
        scope.spawn(move || batches.try_for_each(|batch| sender.send(batch).ok()));
        write_groups(job, layout, Feed { batches: receiver, rest: None, taken: 0 }, &mut file)
    })?;
    file.close()?;
    Ok(written)
}

fn write_groups(
    job: &Job,
    layout: &Layout,
    mut feed: Feed,
    file: &mut SerializedFileWriter<impl Write + Send>,
) -> Result<Written> {
    let (sizes, schema) = (sizes(&layout.ends), &job.input.schema);
    // A row group that could outgrow its share of the memory waits on disk.
    let largest = sizes.iter().max().map_or(0, |rows| rows * job.row_bytes);
    let spill = (largest > job.memory / 8).then(Spill::new).transpose()?;
    let mut written = Written { bytes: 0, encodings: vec![Vec::new(); schema.num_columns()] };
    for (group_rows, &end) in sizes.into_iter().zip(&layout.ends) {
        let extras = Some(Extras { group_rows, spill: spill.as_ref() });
        let columns = job
            .columns
            .iter()
            .zip(&layout.encodings)
            .map(|(column, encodings)| Chunks::new(column, encodings, extras));
        let mut columns = columns.collect::<Result<Vec<_>>>()?;
        while feed.taken < end {
            let batch = feed.take(end - feed.taken)?;
            let columns = columns.par_iter_mut().zip(batch.columns()).with_max_len(1);
            columns.try_for_each(|(chunks, values)| chunks.write(values))?;
            job.report("writing", Some(feed.taken));
        }
        let leaves = columns.into_par_iter().map(Chunks::close).collect::<Result<Vec<_>>>()?;
        let mut group = file.next_row_group()?;
        for (at, (rivals, encodings)) in
            leaves.into_iter().flatten().zip(layout.encodings.iter().flatten()).enumerate()
        {
            let smallest =
                rivals.into_iter().zip(encodings).min_by_key(|(chunk, _)| chunks::bytes(chunk));
            let (mut chunk, encoding) =
                smallest.ok_or_else(|| internal_datafusion_err!("a leaf has no encoding"))?;
            written.bytes += chunks::bytes(&chunk);
            if !written.encodings[at].contains(encoding) {
                written.encodings[at].push(*encoding);
            }
            if schema.column(at).physical_type() == Physical::INT96 {
                chunk.close_mut().metadata =
                    physical::relabel(&chunk.close().metadata, &schema.column(at))?;
            }
            chunk.append_to_row_group(&mut group)?;
        }
        group.close()?;
        spill.iter().try_for_each(Spill::clear)?;
    }
    Ok(written)
}
