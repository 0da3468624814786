//! Numbering the groups of a query.
//!
//! The expressions of a `GROUP BY` that read the input give each input row a *key of the input*.
//! Those that read coordinates give each cell a *key of the cells*. A group is a pair of one key of
//! each kind. Each kind is numbered with `GROUP BY`'s own hash table, so that two keys make one
//! group exactly where they do in a scan.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, new_empty_array};
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::{HashMap, Result};
use datafusion::logical_expr::EmitTo;
use datafusion::physical_plan::aggregates::group_values::{GroupValues, new_group_values};
use datafusion::physical_plan::aggregates::order::GroupOrdering;

use crate::columns::{convert, fully_plain_type};
use crate::stored::stored;

/// Numbers the distinct rows of some key columns from 0. With no columns, every row has the number 0.
pub(crate) struct KeyNumbers {
    /// The keys without their encodings, since a dictionary may have too few codes for them all.
    schema: SchemaRef,
    /// The hash table, or `None` if there are no key columns.
    values: Option<Box<dyn GroupValues>>,
}

impl KeyNumbers {
    /// An empty numbering of keys that have the types of the columns of `output` at `places`.
    pub(super) fn new(output: &Schema, places: &[usize]) -> Result<Self> {
        let field = |&place: &usize| {
            Field::new(place.to_string(), fully_plain_type(output.field(place).data_type()), true)
        };
        let schema = Arc::new(Schema::new(places.iter().map(field).collect::<Vec<_>>()));
        let values = (!places.is_empty())
            .then(|| new_group_values(Arc::clone(&schema), &GroupOrdering::None));
        Ok(Self { schema, values: values.transpose()? })
    }

    /// The number of the key in each of `rows` rows.
    pub(super) fn number(&mut self, keys: &[ArrayRef], rows: usize) -> Result<Vec<u32>> {
        let Some(values) = self.values.as_mut().filter(|_| rows > 0) else {
            return Ok(vec![0; rows]);
        };
        let keys = keys
            .iter()
            .zip(self.schema.fields())
            .map(|(key, field)| convert(key, field.data_type()));
        let mut numbers = Vec::with_capacity(rows);
        values.intern(&keys.collect::<Result<Vec<_>>>()?, &mut numbers)?;
        Ok(numbers.into_iter().map(|number| number as u32).collect())
    }

    /// Adds keys that another numbering has gathered, such as that of one shard. Returns the number
    /// that each of them has here.
    pub(crate) fn renumber(&mut self, keys: &KeyValues) -> Result<Vec<u32>> {
        self.number(&keys.columns, keys.len)
    }

    /// The keys by their numbers.
    pub(crate) fn finish(self) -> Result<KeyValues> {
        let Some(mut values) = self.values else {
            return Ok(KeyValues { columns: Vec::new(), len: 1 });
        };
        let len = values.len();
        let columns = if len == 0 {
            self.schema.fields().iter().map(|field| new_empty_array(field.data_type())).collect()
        } else {
            values.emit(EmitTo::All)?
        };
        Ok(KeyValues { columns, len })
    }
}

/// The keys that a [`KeyNumbers`] has numbered.
#[derive(Clone, Debug)]
pub(crate) struct KeyValues {
    pub(super) columns: Vec<ArrayRef>,
    /// The number of keys, which `columns` cannot tell if there are no columns.
    pub(super) len: usize,
}

stored! {
    KeyValues {
        1 => columns: Vec<ArrayRef>,
        2 => len: usize,
    }
}

/// A group, as the number of its key of the input and the number of its key of the cells.
pub(crate) type GroupKey = [u32; 2];

/// Numbers the pairs of an input's key and a cell's key.
pub(super) enum GroupNumbers {
    /// There is one key of the cells, so a group is a key of the input.
    OfInput,
    /// There is one key of the input, so a group is a key of the cells.
    OfCell,
    /// There are several keys of both kinds, so only the pairs that have a box get a number.
    Pairs { numbers: HashMap<GroupKey, u32>, pairs: Vec<GroupKey> },
}

impl GroupNumbers {
    pub(super) fn new(inputs: &KeyValues, cells: &KeyValues) -> Self {
        match (inputs.len, cells.len) {
            (_, 1) => Self::OfInput,
            (1, _) => Self::OfCell,
            _ => Self::Pairs { numbers: HashMap::new(), pairs: Vec::new() },
        }
    }

    pub(super) fn number(&mut self, input: u32, cell: u32) -> u32 {
        match self {
            Self::OfInput => input,
            Self::OfCell => cell,
            Self::Pairs { numbers, pairs } => *numbers.entry([input, cell]).or_insert_with(|| {
                pairs.push([input, cell]);
                pairs.len() as u32 - 1
            }),
        }
    }

    /// How many groups there can be.
    pub(super) fn len(&self, inputs: &KeyValues, cells: &KeyValues) -> usize {
        match self {
            Self::OfInput => inputs.len,
            Self::OfCell => cells.len,
            Self::Pairs { pairs, .. } => pairs.len(),
        }
    }

    /// The numbers of a group's key of the input, and of its key of the cells.
    pub(super) fn keys_of(&self, group: u32) -> GroupKey {
        match self {
            Self::OfInput => [group, 0],
            Self::OfCell => [0, group],
            Self::Pairs { pairs, .. } => pairs[group as usize],
        }
    }
}
