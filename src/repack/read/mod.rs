//! The Parquet files to read, as one run of rows.

mod file;
mod obstacles;
pub(super) mod physical;
mod thrift;

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, Field, SchemaRef};
use datafusion::common::{Result, exec_datafusion_err, exec_err, plan_datafusion_err, plan_err};
use datafusion::parquet::file::metadata::{ColumnChunkMetaData, KeyValue, RowGroupMetaData};
use datafusion::parquet::schema::types::SchemaDescPtr;

use self::file::{Part, clip};
pub(super) use self::physical::sorts_as_stored;

pub(super) struct Input {
    parts: Vec<Part>,
    /// As the files have it.
    pub(super) schema: SchemaDescPtr,
    /// As rows are read: see [`physical`].
    pub(super) arrow: SchemaRef,
    pub(super) metadata: Vec<KeyValue>,
    pub(super) rows: usize,
    pub(super) bytes: u64,
}

impl Input {
    /// Refuses files that cannot be rewritten, or joined, without loss. There is at least one.
    pub(super) fn open(paths: &[PathBuf]) -> Result<Self> {
        let parts = paths.iter().map(|path| Part::open(path)).collect::<Result<Vec<_>>>()?;
        let (first, mut metadata) = (parts[0].metadata.file_metadata(), Vec::<KeyValue>::new());
        for part in &parts {
            let differs = |what: &str| {
                exec_err!(
                    "{} differs from the files before it in {what}, so they cannot become one: make the output a folder",
                    part.path.display()
                )
            };
            let (file, known) = (part.metadata.file_metadata(), metadata.len());
            if file.schema().get_fields() != first.schema().get_fields() {
                return differs("its schema");
            }
            for entry in file.key_value_metadata().into_iter().flatten() {
                match metadata[..known].iter().find(|other| other.key == entry.key) {
                    Some(other) if other != entry => {
                        return differs(&format!("its metadata '{}'", entry.key));
                    }
                    Some(_) => {}
                    None => metadata.push(entry.clone()),
                }
            }
        }
        Ok(Self {
            schema: first.schema_descr_ptr(),
            arrow: Arc::clone(parts[0].bare.schema()),
            metadata,
            rows: parts.iter().map(|part| part.rows).sum(),
            bytes: parts.iter().map(|part| part.bytes).sum(),
            parts,
        })
    }

    pub(super) fn groups(&self) -> impl Iterator<Item = &RowGroupMetaData> {
        self.parts.iter().flat_map(|part| part.metadata.row_groups())
    }

    pub(super) fn chunks(&self, leaf: usize) -> impl Iterator<Item = &ColumnChunkMetaData> {
        self.groups().map(move |group| group.column(leaf))
    }

    /// For each column, whether Arrow's readers take it, or a part of it, for a dictionary.
    pub(super) fn categorical(&self) -> Vec<bool> {
        let is_dictionary = |field: &Field| matches!(field.data_type(), DataType::Dictionary(..));
        obstacles::declared(&self.parts[0].metadata)
            .iter()
            .map(|field| obstacles::holds(field, &is_dictionary))
            .collect()
    }

    pub(super) fn columns(&self) -> Vec<usize> {
        (0..self.arrow.fields().len()).collect()
    }

    pub(super) fn name(&self, column: usize) -> String {
        self.arrow.field(column).name().clone()
    }

    pub(super) fn leaves(&self, column: usize) -> impl Iterator<Item = usize> {
        (0..self.schema.num_columns())
            .filter(move |&leaf| self.schema.get_column_root_idx(leaf) == column)
    }

    /// Only a column with one value per row can be a key, a coordinate or a color.
    pub(super) fn is_flat(&self, column: usize) -> bool {
        !self.arrow.field(column).data_type().is_nested()
    }

    /// The columns that a setting names.
    pub(super) fn find(&self, names: &[String]) -> Result<Vec<usize>> {
        let find = |(at, name): (usize, &String)| {
            let column = self.arrow.index_of(name).map_err(|_| {
                let known: Vec<_> = self
                    .arrow
                    .fields()
                    .iter()
                    .map(|field| format!("\"{}\"", field.name()))
                    .collect();
                plan_datafusion_err!(
                    "{} has no column \"{name}\": use one of {}",
                    self.parts[0].path.display(),
                    known.join(", ")
                )
            })?;
            if !self.is_flat(column) || names[..at].contains(name) {
                return plan_err!(
                    "column \"{name}\" is nested or listed twice: list plain columns, once each"
                );
            }
            Ok(column)
        };
        names.iter().enumerate().map(find).collect()
    }

    /// Some columns, which are in ascending order, of the rows in some ascending ranges.
    pub(super) fn read(
        self: &Arc<Self>,
        columns: Vec<usize>,
        rows: Vec<Range<usize>>,
        batch_rows: usize,
    ) -> impl Iterator<Item = Result<RecordBatch>> + Send + use<> {
        let (input, mut readers) = (Arc::clone(self), Vec::new());
        let (mut opened, mut start, mut left) = (0, 0, 0);
        let mut next = move || loop {
            if left > 0 {
                let part: &Part = &input.parts[opened - 1];
                let arrays = part
                    .next(&mut readers)?
                    .filter(|arrays| {
                        arrays.iter().all(|array| array.len() == arrays[0].len().min(left))
                    })
                    .ok_or_else(|| {
                        exec_datafusion_err!(
                            "{} is damaged: its rows are not as many as its footer says",
                            part.path.display()
                        )
                    })?;
                left -= arrays[0].len();
                return Ok(Some(RecordBatch::try_new(
                    Arc::new(input.arrow.project(&columns)?),
                    arrays,
                )?));
            }
            let Some(part) = input.parts.get(opened) else { return Ok(None) };
            let within = clip(&rows, start..start + part.rows);
            (opened, start, left) =
                (opened + 1, start + part.rows, within.iter().map(Range::len).sum());
            readers =
                if left > 0 { part.readers(&columns, &within, batch_rows)? } else { Vec::new() };
        };
        std::iter::from_fn(move || next().transpose())
    }

    /// Some columns, which are in ascending order, of all rows.
    pub(super) fn read_all(
        self: &Arc<Self>,
        columns: Vec<usize>,
        batch_rows: usize,
    ) -> impl Iterator<Item = Result<RecordBatch>> + Send + use<> {
        self.read(columns, std::iter::once(0..self.rows).collect(), batch_rows)
    }
}
