//! The categories of a categorical column, in their order.
//!
//! pandas has nowhere to keep them but the dictionary page of each chunk. A writer that makes that page anew drops
//! the categories that no row has, and orders the rest as the rows do. So they are read here, to be written whole
//! in every row group. fastparquet needs that too: it reads all row groups by the dictionary of the last.

use std::collections::HashMap;
use std::fs::File;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::arrow::array::Array;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_datafusion_err, resources_err};
use datafusion::parquet::basic::{Encoding, Type as PhysicalType};
use datafusion::parquet::column::page::{Page, PageReader};
use datafusion::parquet::file::serialized_reader::SerializedPageReader;
use datafusion::parquet::schema::types::ColumnDescriptor;
use foldhash::fast::RandomState;

use super::physical::StoredValues;
use super::{ParquetInput, arrow_fields};
use crate::repack::files::cannot;

/// About the memory that a category takes beside its own bytes.
const ENTRY_BYTES: usize = 64;

/// Distinct values, numbered in the order in which they were added.
#[derive(Debug, Default)]
pub(crate) struct Categories {
    numbers: HashMap<Box<[u8]>, u32, RandomState>,
    /// The values, as a dictionary page has them.
    pub(crate) page: Vec<u8>,
    packing: Packing,
}

/// How the values of a type lie in a page.
#[derive(Clone, Copy, Debug, Default)]
enum Packing {
    /// Each has its length before it.
    #[default]
    Lengths,
    Fixed(usize),
    /// Each Boolean is a bit. There are two at the most, so they fit in one byte.
    Bits,
}

impl Packing {
    fn of(leaf: &ColumnDescriptor) -> Self {
        match leaf.physical_type() {
            PhysicalType::BOOLEAN => Self::Bits,
            PhysicalType::BYTE_ARRAY => Self::Lengths,
            PhysicalType::INT32 | PhysicalType::FLOAT => Self::Fixed(4),
            PhysicalType::INT64 | PhysicalType::DOUBLE => Self::Fixed(8),
            PhysicalType::INT96 => Self::Fixed(12),
            PhysicalType::FIXED_LEN_BYTE_ARRAY => {
                Self::Fixed(leaf.type_length().unsigned_abs() as usize)
            }
        }
    }
}

/// Whether a column can be written with a given dictionary. It has to be flat. One of Booleans has to have a
/// dictionary in the input too, since only fastparquet writes those, and other readers refuse them.
fn can_have_categories(input: &ParquetInput, column: usize) -> bool {
    let is_boolean = *input.arrow_schema.field(column).data_type() == DataType::Boolean;
    let has_dictionary = |leaf: usize| input.pages[leaf].largest_dictionary > 0;
    input.is_flat(column) && (!is_boolean || input.leaves_of(column).all(has_dictionary))
}

impl Categories {
    /// The categories of each column that has some to keep. Together they may take `max_bytes` of memory.
    pub(crate) fn of_columns(
        input: &Arc<ParquetInput>,
        mut max_bytes: usize,
        batch_rows: impl Fn(usize) -> usize,
    ) -> Result<Vec<Option<Arc<Self>>>> {
        let fields = arrow_fields::declared(&input.files[0].metadata);
        let of_pandas = super::pandas::categorical_names(&input.key_values);
        let mut all = Vec::new();
        for column in input.all_columns() {
            let name = input.column_name(column);
            let field = fields.get(column);
            // The categories must be kept if pandas or an order depends on them. Any other dictionary is kept only
            // if that is cheap.
            let is_required = of_pandas.contains(&name)
                || field.is_some_and(|field| field.dict_is_ordered() == Some(true));
            let is_dictionary =
                field.is_some_and(|field| matches!(field.data_type(), DataType::Dictionary(..)));
            if !((is_required || is_dictionary) && can_have_categories(input, column)) {
                all.push(None);
                continue;
            }
            let found = Self::read(input, column, is_required, max_bytes, batch_rows(column))?;
            if found.is_none() && is_required {
                return resources_err!(
                    "the categories of column \"{name}\" do not fit in memory: raise --memory-limit"
                );
            }
            max_bytes -= found.as_ref().map_or(0, Self::memory_bytes);
            all.push(found.filter(|found| found.len() > 0).map(Arc::new));
        }
        Ok(all)
    }

    /// Reads the categories of one column from the dictionaries of its chunks. Returns `None` if
    /// they do not fit in `max_bytes`.
    ///
    /// Unless `is_required`, it also returns `None` if the chunks differ in their dictionaries, or
    /// have values outside them. The dictionaries are then only an encoding, and would be costly to
    /// join.
    fn read(
        input: &Arc<ParquetInput>,
        column: usize,
        is_required: bool,
        max_bytes: usize,
        batch_rows: usize,
    ) -> Result<Option<Self>> {
        let Some(leaf) = input.leaves_of(column).next() else { return Ok(None) };
        let packing = Packing::of(&input.parquet_schema.column(leaf));
        let mut categories = Self { packing, ..Self::default() };
        let mut last_page = None;
        for file in &input.files {
            let opened = Arc::new(File::open(&file.path).map_err(cannot("read", &file.path))?);
            for group in file.metadata.row_groups().iter().filter(|group| group.num_rows() > 0) {
                let rows = group.num_rows() as usize;
                let first_page =
                    SerializedPageReader::new(Arc::clone(&opened), group.column(leaf), rows, None)
                        .and_then(|mut pages| pages.get_next_page())
                        .map_err(cannot("read", &file.path))?;
                let Some(Page::DictionaryPage { buf, num_values, .. }) = first_page else {
                    continue;
                };
                if last_page.as_ref() == Some(&buf) {
                    continue;
                }
                categories.add_page(&buf, num_values).ok_or_else(|| {
                    exec_datafusion_err!("a dictionary of {} is damaged", file.path.display())
                })?;
                if last_page.replace(buf).is_some() && !is_required
                    || categories.memory_bytes() > max_bytes
                {
                    return Ok(None);
                }
            }
        }
        // A writer stops using its dictionary once that is too large. Further categories then show only in the rows.
        if input.pages[leaf].kinds.iter().any(|kind| kind.encoding != Encoding::RLE_DICTIONARY) {
            for batch in input.read_all(vec![column], batch_rows) {
                let values = Arc::clone(batch?.column(0));
                let stored = StoredValues::of(&values);
                for row in (0..values.len()).filter(|&row| values.is_valid(row)) {
                    categories.add(stored.get(row));
                }
                if !is_required || categories.memory_bytes() > max_bytes {
                    return Ok(None);
                }
            }
        }
        Ok(Some(categories))
    }

    /// Adds the values of a dictionary page, or returns `None` if it is too short for them.
    fn add_page(&mut self, page: &Bytes, count: u32) -> Option<()> {
        let mut rest = &page[..];
        for at in 0..count as usize {
            let value = match self.packing {
                Packing::Lengths => {
                    let length = u32::from_le_bytes(rest.split_off(..4)?.try_into().ok()?);
                    rest.split_off(..length as usize)?
                }
                Packing::Fixed(width) => rest.split_off(..width)?,
                Packing::Bits => &[page.get(at / 8)? >> (at % 8) & 1],
            };
            self.add(value);
        }
        Some(())
    }

    fn add(&mut self, value: &[u8]) {
        if self.number(value).is_some() {
            return;
        }
        match self.packing {
            Packing::Lengths => {
                self.page.extend((value.len() as u32).to_le_bytes().iter().chain(value))
            }
            Packing::Fixed(_) => self.page.extend(value),
            Packing::Bits => {
                self.page = vec![self.page.first().unwrap_or(&0) | value[0] << self.len()]
            }
        }
        self.numbers.insert(value.into(), self.len() as u32);
    }

    pub(crate) fn len(&self) -> usize {
        self.numbers.len()
    }

    #[inline]
    pub(crate) fn number(&self, value: &[u8]) -> Option<u32> {
        self.numbers.get(value).copied()
    }

    fn memory_bytes(&self) -> usize {
        2 * self.page.len() + ENTRY_BYTES * self.len()
    }
}
