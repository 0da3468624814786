//! The first stage: opens the Parquet files that make one output file, as one run of rows.
//!
//! Opening refuses whatever could not be rewritten without loss. The result, a [`ParquetInput`],
//! keeps only the files' footers. The later stages ask it for the rows and columns that they need,
//! as often as they need them, and get those in their [physical] types.

mod arrow_fields;
mod batches;
mod categories;
mod file;
mod obstacles;
mod pages;
mod pandas;
pub(super) mod physical;
mod thrift;
mod widths;

use std::fmt::Display;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::{Result, exec_err, plan_err};
use datafusion::parquet::basic::{Repetition, Type as PhysicalType};
use datafusion::parquet::file::metadata::{ColumnChunkMetaData, KeyValue, RowGroupMetaData};
use datafusion::parquet::schema::types::{SchemaDescPtr, SchemaDescriptor, Type};

pub(super) use self::batches::InputBatches;
pub(super) use self::categories::Categories;
use self::file::InputFile;
pub(super) use self::pages::{LeafPages, PageKind};
use self::pandas::RangeIndex;
pub(super) use self::widths::ColumnWidths;
use crate::columns::find_name;

/// One or more Parquet files of the same schema, whose rows are numbered from the first file on.
///
/// It takes the space of the files' footers. Each read opens and decodes the files anew.
#[derive(Clone)]
pub(super) struct ParquetInput {
    /// There is at least one.
    files: Vec<InputFile>,
    /// The schema as the files have it.
    pub(super) parquet_schema: SchemaDescPtr,
    /// The schema of the batches that are read, which has only [physical] types.
    pub(super) arrow_schema: SchemaRef,
    /// The key-value metadata of all the files.
    pub(super) key_values: Vec<KeyValue>,
    /// A summary of the pages of each leaf.
    pub(super) pages: Vec<LeafPages>,
    /// A pandas index whose labels are read as one more column, after those of the files.
    labels: Option<RangeIndex>,
    pub(super) rows: usize,
    /// The size of the files on disk.
    pub(super) bytes: u64,
}

impl ParquetInput {
    /// Opens one or more files. It refuses those that cannot be rewritten, or joined, without loss.
    pub(super) fn open(paths: &[PathBuf]) -> Result<Self> {
        let mut pages = Vec::new();
        let files = paths
            .iter()
            .map(|path| InputFile::open(path, &mut pages))
            .collect::<Result<Vec<_>>>()?;
        let key_values = join_footers(&files)?;
        Ok(Self {
            parquet_schema: files[0].metadata.file_metadata().schema_descr_ptr(),
            arrow_schema: Arc::clone(files[0].bare_metadata.schema()),
            key_values,
            pages,
            labels: None,
            rows: files.iter().map(|file| file.rows).sum(),
            bytes: files.iter().map(|file| file.bytes).sum(),
            files,
        })
    }

    /// The index that pandas keeps as a range, if there is one.
    pub(super) fn range_index(&self) -> Option<RangeIndex> {
        RangeIndex::of(&self.key_values, self.rows)
    }

    /// The same rows, with the labels of any [range index](Self::range_index) in one more column.
    pub(super) fn with_pandas_labels(&self) -> Result<Self> {
        let mut labelled = self.clone();
        let Some(index) = self.range_index() else { return Ok(labelled) };
        let field = index.field(&self.arrow_schema);
        let root = self.parquet_schema.root_schema();
        let leaf = Type::primitive_type_builder(field.name(), PhysicalType::INT64)
            .with_repetition(Repetition::REQUIRED)
            .build()?;
        let fields = [root.get_fields(), &[Arc::new(leaf)]].concat();
        let root = Type::group_type_builder(root.name()).with_fields(fields).build()?;
        labelled.parquet_schema = Arc::new(SchemaDescriptor::new(Arc::new(root)));
        index.describe_as(&field, &mut labelled.key_values);
        labelled.arrow_schema =
            Arc::new(Schema::new([self.arrow_schema.fields(), &[Arc::new(field)][..]].concat()));
        labelled.pages.push(LeafPages::default());
        labelled.labels = Some(index);
        Ok(labelled)
    }

    /// The column that [`Self::with_pandas_labels`] has added, if any.
    pub(super) fn pandas_label_column(&self) -> Option<usize> {
        self.labels.as_ref().map(|_| self.arrow_schema.fields().len() - 1)
    }

    /// The name of its first file.
    pub(super) fn name(&self) -> impl Display {
        self.files[0].path.display()
    }

    pub(super) fn file_count(&self) -> usize {
        self.files.len()
    }

    /// The memory that the footers of its files take.
    pub(super) fn footer_bytes(&self) -> usize {
        self.files
            .iter()
            .map(|file| file.metadata.memory_size() + file.bare_metadata.metadata().memory_size())
            .sum()
    }

    /// About the memory that it takes to read a column, beside the rows that are read.
    pub(super) fn reader_bytes(&self, column: usize) -> usize {
        self.leaves_of(column).map(|leaf| self.pages[leaf].reader_bytes()).sum()
    }

    /// The rows of each row group that has any.
    pub(super) fn group_sizes(&self) -> Vec<usize> {
        self.row_groups().map(|group| group.num_rows() as usize).filter(|&rows| rows > 0).collect()
    }

    /// The row groups of all the files, in order.
    pub(super) fn row_groups(&self) -> impl Iterator<Item = &RowGroupMetaData> {
        self.files.iter().flat_map(|file| file.metadata.row_groups())
    }

    /// The chunks of every leaf in every row group.
    pub(super) fn all_chunks(&self) -> impl Iterator<Item = &ColumnChunkMetaData> {
        self.row_groups().flat_map(RowGroupMetaData::columns)
    }

    /// A leaf's chunk in each row group. A column of labels has none.
    pub(super) fn chunks(&self, leaf: usize) -> impl Iterator<Item = &ColumnChunkMetaData> {
        self.row_groups().filter_map(move |group| group.columns().get(leaf))
    }

    /// For each column, whether Arrow's readers take it, or a part of it, for a dictionary. The list
    /// is empty if Arrow cannot make out the schema.
    pub(super) fn categorical_flags(&self) -> Vec<bool> {
        let is_dictionary = |field: &Field| matches!(field.data_type(), DataType::Dictionary(..));
        let fields = arrow_fields::declared(&self.files[0].metadata);
        fields.iter().map(|field| arrow_fields::any_within(field, &is_dictionary)).collect()
    }

    /// The numbers of all the columns, ascending.
    pub(super) fn all_columns(&self) -> Vec<usize> {
        (0..self.arrow_schema.fields().len()).collect()
    }

    pub(super) fn column_name(&self, column: usize) -> String {
        self.arrow_schema.field(column).name().clone()
    }

    /// The numbers of a column's leaves, among all leaves of the schema.
    pub(super) fn leaves_of(&self, column: usize) -> impl Iterator<Item = usize> {
        // Every column has at least one leaf, so the leaves of column `n` cannot start before leaf `n`.
        let root = |leaf: &usize| self.parquet_schema.get_column_root_idx(*leaf);
        let later = column..self.parquet_schema.num_columns();
        later
            .skip_while(move |leaf| root(leaf) < column)
            .take_while(move |leaf| root(leaf) == column)
    }

    /// Whether a column has one value per row, as a sort key, a coordinate or a color must.
    pub(super) fn is_flat(&self, column: usize) -> bool {
        !self.arrow_schema.field(column).data_type().is_nested()
    }

    /// The numbers of the columns that a setting names. Each must be flat, and be named once.
    pub(super) fn find_columns(&self, names: &[String]) -> Result<Vec<usize>> {
        let known: Vec<_> = self.arrow_schema.fields().iter().map(|field| field.name()).collect();
        let mut columns = Vec::new();
        for name in names {
            let Some(column) = find_name(name, &known) else {
                let known: Vec<_> = known.iter().map(|name| format!("\"{name}\"")).collect();
                return plan_err!(
                    "{} has no column \"{name}\": use one of {}",
                    self.name(),
                    known.join(", ")
                );
            };
            if !self.is_flat(column) || columns.contains(&column) {
                return plan_err!(
                    "column \"{name}\" is nested or listed twice: list plain columns, once each"
                );
            }
            columns.push(column);
        }
        Ok(columns)
    }

    /// Reads some columns of the rows in some ranges. Both lists are in ascending order.
    pub(super) fn read(
        self: &Arc<Self>,
        columns: Vec<usize>,
        ranges: Vec<Range<usize>>,
        batch_rows: usize,
    ) -> InputBatches {
        InputBatches::new(Arc::clone(self), columns, ranges, batch_rows)
    }

    /// Reads some columns, which are in ascending order, of all rows.
    pub(super) fn read_all(
        self: &Arc<Self>,
        columns: Vec<usize>,
        batch_rows: usize,
    ) -> InputBatches {
        self.read(columns, std::iter::once(0..self.rows).collect(), batch_rows)
    }
}

/// Checks that files agree in their schema and in the value of each key of their metadata, and
/// returns all of that metadata.
fn join_footers(files: &[InputFile]) -> Result<Vec<KeyValue>> {
    let first = files[0].metadata.file_metadata();
    let mut key_values = Vec::<KeyValue>::new();
    for file in files {
        let differs = |what: &str| {
            exec_err!(
                "{} differs from the files before it in {what}, so they cannot become one: make the output a folder",
                file.path.display()
            )
        };
        let footer = file.metadata.file_metadata();
        if footer.schema().get_fields() != first.schema().get_fields() {
            return differs("its schema");
        }
        // One file may repeat a key, so its entries are compared only with those of earlier files.
        let earlier = key_values.len();
        let mut entries = footer.key_value_metadata().cloned().unwrap_or_default();
        if files.len() > 1 {
            pandas::drop_range_index(&mut entries);
        }
        for entry in &entries {
            match key_values[..earlier].iter().find(|other| other.key == entry.key) {
                Some(other) if other != entry => {
                    return differs(&format!("its metadata '{}'", entry.key));
                }
                Some(_) => {}
                None => key_values.push(entry.clone()),
            }
        }
    }
    Ok(key_values)
}
