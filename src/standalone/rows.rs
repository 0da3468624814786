//! The rows that an index keeps, so that it can be rebuilt, and can tell which rows it has.
//!
//! A structure cannot give its rows back: it rounds weights, and forgets the colors of rows that weigh
//! nothing. So the indexed columns of the caller's batches are kept, all in one schema.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, new_null_array};
use datafusion::arrow::compute::cast_with_options;
use datafusion::arrow::datatypes::{DataType, Field, Float64Type, Schema, SchemaRef};
use datafusion::common::DFSchema;
use datafusion::common::format::DEFAULT_CAST_OPTIONS;
use datafusion::execution::memory_pool::{MemoryPool, UnboundedMemoryPool};

use super::error::{Error, Result};
use super::monitor::Monitor;
use crate::columns::{
    OddText, convert, coordinate_type, fully_plain, fully_plain_type, plain_type,
};
use crate::lookup::{Definition, GatheredRows, IndexBuilder, IndexSpec, check_weights};
use crate::runtime::{CancelToken, Listener};
use crate::storage::saved::RowSource;

/// Batches are cut to this many rows. A build reports after each, and a removal copies only those that
/// lose a row.
const BATCH_ROWS: usize = 1 << 16;

/// Batches that have the schema of an index. There is at least one.
pub(super) struct Rows(Vec<RecordBatch>);

impl Rows {
    /// The indexed columns of some batches.
    pub(super) fn new(definition: &Definition, batches: &[RecordBatch]) -> Result<Self> {
        Ok(Self::of_conformed(&definition.schema, conform(definition, batches)?))
    }

    /// Batches that [`conform`] has given.
    pub(super) fn of_conformed(schema: &SchemaRef, mut batches: Vec<RecordBatch>) -> Self {
        if batches.is_empty() {
            batches.push(RecordBatch::new_empty(Arc::clone(schema)));
        }
        Self(batches)
    }

    pub(super) fn batches(&self) -> &[RecordBatch] {
        &self.0
    }

    /// These rows as a build reads them.
    pub(super) fn source<'a>(
        &'a self,
        definition: &'a Arc<Definition>,
        monitor: &'a Monitor,
    ) -> BatchSource<'a> {
        BatchSource { batches: &self.0, definition, listener: &monitor.listener, pool: own_pool() }
    }
}

/// A pool for one index, which only the machine's memory limits.
pub(super) fn own_pool() -> Arc<dyn MemoryPool> {
    Arc::new(UnboundedMemoryPool::default())
}

/// Batches, with all that it takes to build an index of them.
pub(super) struct BatchSource<'a> {
    batches: &'a [RecordBatch],
    definition: &'a Arc<Definition>,
    listener: &'a Listener,
    pool: Arc<dyn MemoryPool>,
}

impl RowSource for BatchSource<'_> {
    fn definition(&self) -> &Definition {
        self.definition
    }

    fn pool(&self) -> &Arc<dyn MemoryPool> {
        &self.pool
    }

    fn listener(&self) -> &Listener {
        self.listener
    }

    fn read(&self, cancel: &CancelToken) -> datafusion::common::Result<GatheredRows> {
        let mut builder = IndexBuilder::new(self.definition, &self.pool, self.listener.clone())?;
        builder.reserve_for_rows(self.batches.iter().map(RecordBatch::num_rows).sum())?;
        for batch in self.batches {
            cancel.check();
            builder.push(batch)?;
        }
        builder.finish()
    }
}

/// Checks a request for an index of batches that have this schema. The definition's own schema has only
/// the indexed columns.
pub(super) fn define(spec: IndexSpec, schema: &Schema) -> Result<Definition> {
    if spec.shards.is_some() {
        return Err(Error::invalid("shards are made of a table's files: index an IndexedTable"));
    }
    if spec.color.is_empty() {
        return Err(Error::invalid("an index needs a color: name at least one column"));
    }
    let mut fields: Vec<Field> = Vec::new();
    for name in spec.coordinates.iter().chain(&spec.color).chain(&spec.weight) {
        let given = schema.field(position(schema, name)?);
        let as_coordinate =
            OddText::of_nearly_typed(given).filter(|_| spec.coordinates.contains(name));
        let as_weight = OddText::of(given).filter(|_| spec.weight.as_ref() == Some(name));
        if let Some(note) =
            as_weight.map(OddText::note_for_numbers).or(as_coordinate.map(|odd| odd.note))
        {
            return Err(Error::wrong_type(note));
        }
        let data_type = kept_type(given.data_type());
        if spec.coordinates.contains(name) && coordinate_type(&data_type).is_none() {
            return Err(Error::wrong_type(format!(
                "the coordinate \"{name}\" is {data_type}: use a column of numbers, dates, times, durations, text or Booleans"
            )));
        }
        if spec.weight.as_ref() == Some(name) && !(data_type.is_numeric() || data_type.is_null()) {
            return Err(Error::wrong_type(format!(
                "the weight \"{name}\" is {}: use a column of numbers",
                plain_type(&data_type)
            )));
        }
        if fields.iter().all(|field| field.name() != name) {
            fields.push(Field::new(name, data_type, true));
        }
    }
    Ok(Definition::new(spec, &Arc::new(Schema::new(fields)))?)
}

/// The type in which a column is kept. A dictionary of text stays one, since that saves much memory, but
/// gets keys that have room for any later value.
fn kept_type(given: &DataType) -> DataType {
    match fully_plain_type(given) {
        text if text.is_string() && text != *given => {
            DataType::Dictionary(Box::new(DataType::Int32), Box::new(text))
        }
        plain => plain,
    }
}

fn position(schema: &Schema, name: &str) -> Result<usize> {
    let names = schema.fields().iter().map(|field| field.name());
    let places: Vec<_> = (0..).zip(names.clone()).filter(|(_, known)| *known == name).collect();
    match places[..] {
        [] => Err(Error::unknown("column", name, names)),
        [(only, _)] => Ok(only),
        _ => {
            Err(Error::invalid(format!("several columns are named \"{name}\": rename all but one")))
        }
    }
}

/// The indexed columns of some batches, in the index's schema, or an error if the index cannot take them.
pub(super) fn conform(index: &Definition, batches: &[RecordBatch]) -> Result<Vec<RecordBatch>> {
    let mut conformed = Vec::new();
    for batch in batches {
        let mut columns = Vec::new();
        for field in index.schema.fields() {
            columns.push(cast_exactly(
                batch.column(position(batch.schema_ref(), field.name())?),
                field,
            )?);
        }
        let batch = RecordBatch::try_new(Arc::clone(&index.schema), columns)?;
        check_weights(index, &batch)?;
        for start in (0..batch.num_rows()).step_by(BATCH_ROWS) {
            conformed.push(batch.slice(start, BATCH_ROWS.min(batch.num_rows() - start)));
        }
    }
    Ok(conformed)
}

/// A column in the type of `field`, if it is of the same kind and keeps its values in that type.
fn cast_exactly(column: &ArrayRef, field: &Field) -> Result<ArrayRef> {
    use DataType::{Date32, Date64, Dictionary, Duration, Time32, Time64, Timestamp};
    let name = field.name();
    let [from, to] = [column.data_type(), field.data_type()].map(fully_plain_type);
    if from == to
        && matches!((column.data_type(), field.data_type()), (Dictionary(..), Dictionary(..)))
    {
        return Ok(cast_with_options(column, field.data_type(), &DEFAULT_CAST_OPTIONS)?);
    }
    if from == to || from.is_string() && to.is_string() {
        return Ok(convert(column, field.data_type())?);
    }
    if column.logical_null_count() == column.len() {
        return Ok(new_null_array(field.data_type(), column.len()));
    }
    let is_same_kind = match (&from, &to) {
        (Timestamp(_, from_zone), Timestamp(_, to_zone)) => {
            from_zone.is_some() == to_zone.is_some()
        }
        (Date32 | Date64, Date32 | Date64)
        | (Time32(_) | Time64(_), Time32(_) | Time64(_))
        | (Duration(_), Duration(_)) => true,
        // DataFusion's test disregards units and scales, so the values are still checked below.
        _ => {
            from.is_numeric() && to.is_numeric()
                || DFSchema::datatype_is_logically_equal(&from, &to)
        }
    };
    if !is_same_kind {
        return Err(Error::wrong_type(format!(
            "the column \"{name}\" is {from}, and the index has {to}: cast it to that"
        )));
    }
    let values = fully_plain(column)?;
    let keeps_values = |cast: &ArrayRef| {
        if from.is_floating() && to.is_floating() {
            return infinite_values(cast) == infinite_values(&values);
        }
        convert(cast, &from).is_ok_and(|back| back.to_data() == values.to_data())
    };
    cast_with_options(&values, &to, &DEFAULT_CAST_OPTIONS).ok().filter(keeps_values).ok_or_else(|| {
        Error::invalid(format!(
            "the column \"{name}\" has a value that {to}, its type in the index, cannot hold: leave that row out, or build the index with a wider type"
        ))
    })
}

/// How many of some floats are infinite.
fn infinite_values(floats: &ArrayRef) -> Option<usize> {
    let floats = convert(floats, &DataType::Float64).ok()?;
    Some(
        floats
            .as_primitive::<Float64Type>()
            .iter()
            .flatten()
            .filter(|float| float.is_infinite())
            .count(),
    )
}
