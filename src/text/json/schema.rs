//! Makes Arrow fields of the shapes that one or more JSON files have.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Fields};

use super::shape::Shape;
use crate::columns::{OddText, TEXT_REMEDY, TextCause};
use crate::text::column::Column;
use crate::text::inferred_type::InferredType;
use crate::text::interpretation::CellAt;
use crate::text::option_syntax::option_text;

/// One place in the rows of a table: for each file that has it, that file's name and its shape there.
type ShapeInFiles<'a> = Vec<(&'a str, &'a Shape<Column>)>;

/// The members of some objects, in the order of their names, as DataFusion's own reader has them.
pub(super) fn members_of(objects: &ShapeInFiles) -> Fields {
    let mut all = BTreeMap::<&str, ShapeInFiles>::new();
    for &(file, shape) in objects {
        for (name, member) in shape.members.iter().flatten() {
            all.entry(name).or_default().push((file, member));
        }
    }
    all.iter().map(|(name, files)| field_of(name, files)).collect()
}

/// The field of one place. If it is text that may have been meant as numbers or dates, it has a note of why.
fn field_of(name: &str, files: &ShapeInFiles) -> Field {
    let field = Field::new(name, data_type_of(files), true);
    if *field.data_type() != DataType::Utf8 {
        return field;
    }
    // Only a top-level column gets a note. A note on a nested field would be part of its parent's type, which would
    // then differ from the same type elsewhere.
    let mut top_level = files.iter().filter(|(_, shape)| shape.path == name);
    top_level.find_map(|(file, shape)| with_note(&field, shape, file)).unwrap_or(field)
}

/// The type that fits one place in every file.
fn data_type_of(files: &ShapeInFiles) -> DataType {
    let shapes = || files.iter().map(|(_, shape)| shape);
    let has_single_values = shapes().any(|shape| shape.column.is_some());
    let has_lists = shapes().any(|shape| shape.items.is_some());
    let has_objects = shapes().any(|shape| shape.members.is_some());
    match (has_single_values, has_lists, has_objects) {
        (false, false, false) => DataType::Null,
        (true, false, false) => shapes()
            .map(|shape| shape.inferred_type())
            .fold(InferredType::Empty, InferredType::widen)
            .data_type(),
        (false, true, false) => {
            let items =
                files.iter().filter_map(|&(file, shape)| Some((file, shape.items.as_deref()?)));
            DataType::List(Arc::new(field_of(Field::LIST_FIELD_DEFAULT_NAME, &items.collect())))
        }
        (false, false, true) => DataType::Struct(members_of(files)),
        _ => DataType::Utf8,
    }
}

/// Returns `field` with a note of why it is text, if its shape in `file` shows a reason: numbers in quotes, dates
/// that can be read in two ways, or odd cells.
fn with_note(field: &Field, shape: &Shape<Column>, file: &str) -> Option<Field> {
    let name = field.name();
    let column = shape.column.as_ref()?;
    if shape.seen.has_quoted_numbers && !column.has_one_width {
        let CellAt { text, line } = column.first_text.as_ref()?;
        let note = format!(
            "column \"{name}\" is text, because its numbers are in quotes, as \"{text}\" is on line {line} of {file}: read them as numbers with {}{TEXT_REMEDY} {}",
            option_text("csv.coerce", name),
            option_text("csv.text", name)
        );
        return Some(OddText { note: &note, doubt: TextCause::OfQuotes }.put_on(field.clone()));
    }
    if let Some(CellAt { text, line }) = column.first_ambiguity()
        && let Some(options) = column.options_to_disambiguate()
    {
        let note = format!(
            "column \"{name}\" is text, because {text} on line {line} of {file} can be read in two ways: say which with {options}{TEXT_REMEDY} {}",
            option_text("csv.text", name)
        );
        return Some(OddText { note: &note, doubt: TextCause::OfOrder }.put_on(field.clone()));
    }
    Some(column.odd.as_ref()?.put_note_on(field.clone(), name, file, false))
}
