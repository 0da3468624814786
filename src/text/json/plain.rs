//! Writes a row of JSON as DataFusion reads it, and tells whether a file needs that.

use std::io::{self, Write};

use datafusion::arrow::datatypes::{DataType, Fields};

use super::shape::Shape;
use super::value::{Value, has_fraction};
use crate::text::column::Column;
use crate::text::interpretation::is_boolean;
use crate::text::syntax::is_text;

/// Whether DataFusion reads the members that these fields name as they are written.
pub(super) fn are_plain(shape: &Shape<Column>, fields: &Fields) -> bool {
    !shape.has_irregular_within()
        && fields.iter().all(|field| {
            shape.member(field.name()).is_none_or(|shape| is_plain(shape, field.data_type()))
        })
}

/// Whether DataFusion reads the values at one place as `data_type` just as they are written.
fn is_plain(shape: &Shape<Column>, data_type: &DataType) -> bool {
    match data_type {
        DataType::Struct(fields) => are_plain(shape, fields),
        DataType::List(item) | DataType::LargeList(item) => {
            shape.items.as_ref().is_none_or(|items| is_plain(items, item.data_type()))
        }
        text if is_text(text) => {
            !shape.seen.has_bare && shape.items.is_none() && shape.members.is_none()
        }
        DataType::Boolean => !shape.seen.has_quoted,
        _ => shape.column.as_ref().is_none_or(Column::is_spelled_plainly),
    }
}

/// Writes a value as one of `data_type`. One that cannot be is left for DataFusion to refuse. `shape` is that of
/// its place, if the survey saw that.
pub(super) fn write_as(
    value: &Value,
    shape: Option<&Shape<Column>>,
    data_type: &DataType,
    to: &mut dyn Write,
) -> io::Result<()> {
    match (value, data_type) {
        (Value::Null | Value::NotANumber, _) => to.write_all(b"null"),
        (Value::Object(members), DataType::Struct(fields)) => {
            let wanted = members
                .iter()
                .filter_map(|(name, value)| Some((name, value, fields.find(name)?.1)));
            write_each(*b"{}", wanted, to, |(name, value, field), to| {
                write_name(name, to)?;
                write_as(value, shape.and_then(|shape| shape.member(name)), field.data_type(), to)
            })
        }
        (Value::List(items), DataType::List(item) | DataType::LargeList(item)) => {
            let shape = shape.and_then(|shape| shape.items.as_deref());
            write_each(*b"[]", items.iter(), to, |value, to| {
                write_as(value, shape, item.data_type(), to)
            })
        }
        (Value::List(_) | Value::Object(_), text) if is_text(text) => {
            let mut json = Vec::new();
            write_verbatim(value, &mut json)?;
            write_string(&String::from_utf8_lossy(&json), to)
        }
        (Value::List(_) | Value::Object(_), _) => write_verbatim(value, to),
        (Value::Boolean(cell) | Value::Number(cell), _) => {
            write_cell(cell, true, shape, data_type, to)
        }
        (Value::Text(cell), _) => write_cell(cell, false, shape, data_type, to),
    }
}

/// Writes a single value, which `is_bare` if the file has it without quotes.
fn write_cell(
    cell: &str,
    is_bare: bool,
    shape: Option<&Shape<Column>>,
    data_type: &DataType,
    to: &mut dyn Write,
) -> io::Result<()> {
    if is_text(data_type) {
        return write_string(cell, to);
    }
    let column = shape.and_then(|shape| shape.column.as_ref());
    match &*column.map_or(cell.into(), |column| column.to_plain(cell)) {
        "" => to.write_all(b"null"),
        flag if is_boolean(flag) => to.write_all(flag.to_ascii_lowercase().as_bytes()),
        // A column of integers may have a fraction in a row that the survey did not look at. DataFusion would cut
        // that off in silence if it were bare, so it is put in quotes, where it is refused.
        plain if data_type.is_integer() && has_fraction(plain) => write_string(plain, to),
        // A bare number stays bare, since a column that is declared as times reads it as a count from the epoch.
        same if is_bare && same == cell && !cell.ends_with("Infinity") => {
            to.write_all(cell.as_bytes())
        }
        plain => write_string(plain, to),
    }
}

/// Writes a value as it was read, with `null` for `NaN`, and infinities in quotes.
fn write_verbatim(value: &Value, to: &mut dyn Write) -> io::Result<()> {
    match value {
        Value::Null | Value::NotANumber => to.write_all(b"null"),
        Value::Number(word) if word.ends_with("Infinity") => write_string(word, to),
        Value::Boolean(word) | Value::Number(word) => to.write_all(word.as_bytes()),
        Value::Text(text) => write_string(text, to),
        Value::List(items) => write_each(*b"[]", items.iter(), to, write_verbatim),
        Value::Object(members) => write_each(*b"{}", members.iter(), to, |(name, value), to| {
            write_name(name, to)?;
            write_verbatim(value, to)
        }),
    }
}

/// Writes items between two brackets, with commas between them.
fn write_each<T>(
    brackets: [u8; 2],
    items: impl Iterator<Item = T>,
    to: &mut dyn Write,
    write: impl Fn(T, &mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    to.write_all(&brackets[..1])?;
    for (at, item) in items.enumerate() {
        to.write_all(if at > 0 { b"," } else { b"" })?;
        write(item, to)?;
    }
    to.write_all(&brackets[1..])
}

fn write_name(name: &str, to: &mut dyn Write) -> io::Result<()> {
    write_string(name, to)?;
    to.write_all(b":")
}

fn write_string(text: &str, to: &mut dyn Write) -> io::Result<()> {
    Ok(serde_json::to_writer(to, text)?)
}
