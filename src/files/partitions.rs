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
fn parts<'a>(url: &'a ListingTableUrl, file: &'a Path) -> Vec<(&'a str, &'a str)> {
    let mut folders: Vec<_> = url.strip_prefix(file).into_iter().flatten().collect();
    folders.pop();
    folders.into_iter().filter_map(|folder| folder.split_once('=')).collect()
}

/// The partition columns of some files, each with its distinct values. It fails unless all files have the same.
pub(super) fn of_files<'a>(
    files: impl Iterator<Item = (&'a ListingTableUrl, &'a Path)>,
) -> Result<Vec<(String, BTreeSet<&'a str>)>> {
    let mut columns: Vec<(String, BTreeSet<&str>)> = Vec::new();
    let mut first = None;
    for (url, file) in files {
        let own = parts(url, file);
        let first = *first.get_or_insert_with(|| {
            columns.extend(own.iter().map(|(name, _)| ((*name).to_owned(), BTreeSet::new())));
            file
        });
        if !own.iter().map(|(name, _)| name).eq(columns.iter().map(|(name, _)| name)) {
            return plan_err!(
                "/{file} and /{first} are in folders of different partition columns: move one of them, or read a folder further down"
            );
        }
        for ((_, values), (_, value)) in columns.iter_mut().zip(own) {
            values.insert(value);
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
pub(super) enum Typing {
    /// Those that text would put out of order. SQL that was written for text then keeps its answers.
    WhereNeeded,
    /// Dates and years too, so that maps and grids can have them as axes.
    WherePossible,
}

/// The type of the partition column `name`. It gives a notice if that is text which does not sort as meant.
pub(super) fn type_of(
    name: &str,
    values: &BTreeSet<&str>,
    typing: Typing,
    listener: &Listener,
) -> DataType {
    let values: Vec<&str> = values.iter().copied().filter(|&value| value != NULL_VALUE).collect();
    let stays_text = match TextForm::of(values.iter().copied()) {
        // These are likely dates, as in 20240325, and a cast of the number would take it for a count of days.
        Some(TextForm::Digits(6..)) => true,
        Some(_) => typing == Typing::WhereNeeded,
        None => false,
    };
    if stays_text {
        return text_type();
    }
    let is_spelled_as = |data_type: &DataType, value: &str| {
        ScalarValue::try_from_string(value.to_owned(), data_type)
            .is_ok_and(|read| read.to_string() == value)
    };
    let fits = |data_type: &DataType| {
        !values.is_empty() && values.iter().all(|value| is_spelled_as(data_type, value))
    };
    // Codes such as 1.1 and 1.10, and integers beyond 64 bits, would not come back as they are spelled.
    let fraction = values.first().and_then(|value| value.split_once('.')).unwrap_or_default().1;
    let decimal = DataType::Decimal128(38, i8::try_from(fraction.len().clamp(1, 18)).unwrap_or(1));
    if let Some(data_type) =
        [DataType::Int64, DataType::Date32, DataType::Float64, decimal].into_iter().find(fits)
    {
        return data_type;
    }
    for (data_type, sql_name) in [(DataType::Float64, "DOUBLE"), (DataType::Date32, "DATE")] {
        if let Some([before, after]) = first_out_of_order(&values, &data_type) {
            let odd =
                values.iter().find(|value| !is_spelled_as(&data_type, value)).unwrap_or(&before);
            listener.notice(&format!(
                "the column \"{name}\" is text, because of the folder {name}={odd}, and so {before} comes before {after}: compare it as in try_cast(\"{name}\" AS {sql_name}), or say that text is meant with {}",
                option_text(TEXT_KEY, name)
            ));
            break;
        }
    }
    text_type()
}

/// The first two of some sorted texts that are out of order as values of a type, if most are such values.
fn first_out_of_order<'a>(texts: &[&'a str], data_type: &DataType) -> Option<[&'a str; 2]> {
    let read = |&text: &&'a str| {
        Some((text, ScalarValue::try_from_string(text.to_owned(), data_type).ok()?))
    };
    let values: Vec<_> = texts.iter().filter_map(read).collect();
    let pair = values.windows(2).find(|pair| pair[0].1 > pair[1].1)?;
    (3 * values.len() >= 2 * texts.len()).then_some([pair[0].0, pair[1].0])
}
