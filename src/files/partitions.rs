//! The columns that come from the names of folders, such as `month=9`, and their types.
//!
//! DataFusion makes all of them text, in which 10 comes before 9. Here one is a number or a date if each of its
//! values is spelled just as that would be printed. It has to be, since DataFusion answers `month = 9` by
//! listing only the folder `month=9`. So `09` stays text, whose order is right anyway.

use std::collections::BTreeSet;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::object_store::path::Path;

use crate::columns::TextForm;
use crate::runtime::Listener;
use crate::text::{TEXT_KEY, option_text};

/// What Hive calls the folder of the rows whose value is NULL.
const NULL_VALUE: &str = "__HIVE_DEFAULT_PARTITION__";

/// The names and values of the folders between a table's path and one of its files.
fn partition_folders<'a>(url: &'a ListingTableUrl, file: &'a Path) -> Vec<(&'a str, &'a str)> {
    let mut folders: Vec<_> = url.strip_prefix(file).into_iter().flatten().collect();
    folders.pop();
    folders.into_iter().filter_map(|folder| folder.split_once('=')).collect()
}

/// A partition column, as the names of the folders show it.
pub(super) struct PartitionColumn<'a> {
    pub(super) name: String,
    /// Its distinct values, in their order as text.
    values: BTreeSet<&'a str>,
}

/// The partition columns of some files. It fails unless all the files have the same columns.
pub(super) fn of_files<'a>(
    files: impl Iterator<Item = (&'a ListingTableUrl, &'a Path)>,
) -> Result<Vec<PartitionColumn<'a>>> {
    let mut columns: Vec<PartitionColumn> = Vec::new();
    let mut first = None;
    for (url, file) in files {
        let own = partition_folders(url, file);
        let first = *first.get_or_insert_with(|| {
            columns.extend(own.iter().map(|(name, _)| PartitionColumn {
                name: (*name).to_owned(),
                values: BTreeSet::new(),
            }));
            file
        });
        if !own.iter().map(|(name, _)| name).eq(columns.iter().map(|column| &column.name)) {
            return plan_err!(
                "/{file} and /{first} are in folders of different partition columns: move one of them, or read a folder further down"
            );
        }
        for (column, (_, value)) in columns.iter_mut().zip(own) {
            column.values.insert(value);
        }
    }
    Ok(columns)
}

/// The type that DataFusion gives a partition column.
pub(super) fn text_type() -> DataType {
    DataType::Dictionary(Box::new(DataType::UInt16), Box::new(DataType::Utf8))
}

/// Which partition columns get a type other than text.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum PartitionTyping {
    /// Those that text would put out of order. SQL that was written for text then keeps its answers.
    WhereNeeded,
    /// Dates and years too, so that maps and grids can have them as axes.
    WherePossible,
}

impl PartitionColumn<'_> {
    /// Chooses the column's type. It gives a notice if that is text which does not sort as meant.
    pub(super) fn data_type(&self, typing: PartitionTyping, listener: &Listener) -> DataType {
        let values: Vec<&str> =
            self.values.iter().copied().filter(|&value| value != NULL_VALUE).collect();
        let stays_text = match TextForm::of(values.iter().copied()) {
            // These are likely dates, as in 20240325, and a cast of the number would take it for a count of days.
            Some(TextForm::Digits(6..)) => true,
            Some(_) => typing == PartitionTyping::WhereNeeded,
            None => false,
        };
        if stays_text {
            return text_type();
        }
        if let Some(data_type) = type_that_prints(&values) {
            return data_type;
        }
        if let Some(notice) = notice_of_text_order(&self.name, &values) {
            listener.notice(&notice);
        }
        text_type()
    }
}

/// Whether `value` can be read as a type, and is then printed just as it was spelled.
fn is_spelled_as(data_type: &DataType, value: &str) -> bool {
    ScalarValue::try_from_string(value.to_owned(), data_type)
        .is_ok_and(|read| read.to_string() == value)
}

/// The first type of numbers or dates that prints every one of `values` as it is spelled. There is none for codes
/// such as 1.1 and 1.10, or for integers beyond 64 bits.
fn type_that_prints(values: &[&str]) -> Option<DataType> {
    let (_, fraction) = values.first()?.split_once('.').unwrap_or_default();
    let decimal = DataType::Decimal128(38, i8::try_from(fraction.len().clamp(1, 18)).unwrap_or(1));
    [DataType::Int64, DataType::Date32, DataType::Float64, decimal]
        .into_iter()
        .find(|data_type| values.iter().all(|value| is_spelled_as(data_type, value)))
}

/// A notice that the column `name` has to stay text, if that puts its numbers or dates out of order.
fn notice_of_text_order(name: &str, values: &[&str]) -> Option<String> {
    let types = [(DataType::Float64, "DOUBLE"), (DataType::Date32, "DATE")];
    types.into_iter().find_map(|(data_type, sql_name)| {
        let [before, after] = first_out_of_order(values, &data_type)?;
        let odd = values.iter().find(|value| !is_spelled_as(&data_type, value)).unwrap_or(&before);
        Some(format!(
            "the column \"{name}\" is text, because of the folder {name}={odd}, and so {before} comes before {after}: compare it as in try_cast(\"{name}\" AS {sql_name}), or say that text is meant with {}",
            option_text(TEXT_KEY, name)
        ))
    })
}

/// The first two neighbors among sorted `texts` that are out of order when they are read as a type.
/// It is `None` unless at least two thirds of the texts can be read so.
fn first_out_of_order<'a>(texts: &[&'a str], data_type: &DataType) -> Option<[&'a str; 2]> {
    let read = |&text: &&'a str| {
        Some((text, ScalarValue::try_from_string(text.to_owned(), data_type).ok()?))
    };
    let values: Vec<_> = texts.iter().filter_map(read).collect();
    let pair = values.windows(2).find(|pair| pair[0].1 > pair[1].1)?;
    (3 * values.len() >= 2 * texts.len()).then_some([pair[0].0, pair[1].0])
}
