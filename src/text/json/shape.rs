//! What the rows of a JSON file have at one place, and the type that follows from that.
//!
//! Single values go through the same [`ColumnSurvey`] as the cells of a CSV file. JSON adds what its syntax
//! says: a number in quotes is text, unless others at that place are bare. A place that has values of several
//! sorts, such as objects and numbers, is text that holds their JSON.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Fields};
use datafusion::common::{Result, exec_err};

use super::value::{Value, has_fraction};
use crate::columns::{Doubt, OddText, TEXT_REMEDY};
use crate::text::column::{Column, ColumnSurvey, NULL_MARKERS};
use crate::text::inferred_type::InferredType;
use crate::text::interpretation::{CellAt, Kind};
use crate::text::options::{Options, Role, check_column_count, option_text};

/// Each place remembers up to this many spellings of numbers.
const SPELLINGS: usize = 256;

/// A place in the rows. `C` is its column, while that is surveyed or once it has been.
#[derive(Debug)]
pub(super) struct Shape<C> {
    /// The names that lead to it, joined by periods.
    path: String,
    role: Role,
    /// Its single values, if it has had any.
    pub(super) column: Option<C>,
    pub(super) items: Option<Box<Self>>,
    pub(super) members: Option<BTreeMap<String, Self>>,
    pub(super) seen: Seen,
    /// The first bare number that is not whole.
    pub(super) first_fraction: Option<CellAt>,
}

/// The sorts of single values that a place has had.
#[derive(Clone, Copy, Debug, Default)]
#[allow(clippy::struct_excessive_bools, reason = "any of them can hold with any other")]
pub(super) struct Seen {
    /// Whether any single value was a number or a Boolean, and whether any was a string.
    pub(super) has_bare: bool,
    pub(super) has_quoted: bool,
    /// Whether any string was something other than a marker of NULL.
    has_words: bool,
    /// Whether any bare number had a fraction or an exponent.
    has_floats: bool,
    has_booleans: bool,
    /// Whether all its values are numbers in quotes.
    has_quoted_numbers: bool,
    /// Whether it had a value that DataFusion cannot read as it is, such as `NaN`.
    pub(super) has_irregular: bool,
}

/// What a survey needs as it goes through the rows.
pub(super) struct Surveyor<'a> {
    pub(super) options: &'a Options,
    pub(super) file: &'a str,
    pub(super) line: u64,
    /// The number of places so far.
    pub(super) places: usize,
}

impl Shape<ColumnSurvey> {
    pub(super) fn new(path: String, role: Role) -> Self {
        Self {
            path,
            role,
            column: None,
            items: None,
            members: None,
            seen: Seen::default(),
            first_fraction: None,
        }
    }

    pub(super) fn observe(&mut self, value: &Value, surveyor: &mut Surveyor) -> Result<()> {
        match value {
            Value::Null => {}
            Value::NotANumber => self.seen.has_irregular = true,
            Value::Boolean(word) | Value::Number(word) => {
                self.seen.has_bare = true;
                self.seen.has_irregular |= word.ends_with("Infinity");
                self.seen.has_booleans |= matches!(value, Value::Boolean(_));
                self.seen.has_floats |=
                    matches!(value, Value::Number(_)) && word.contains(['.', 'e', 'E', 'I']);
                if self.seen.has_floats && self.first_fraction.is_none() && has_fraction(word) {
                    self.first_fraction = Some(CellAt::new(word, surveyor.line));
                }
                self.observe_cell(word, surveyor);
            }
            Value::Text(text) => {
                self.seen.has_quoted = true;
                self.seen.has_words =
                    self.seen.has_words || !(text.is_empty() || NULL_MARKERS.contains(&&**text));
                // An empty string is a value in text, and is missing in anything else, as a marker is.
                self.observe_cell(if text.is_empty() { NULL_MARKERS[0] } else { text }, surveyor);
            }
            Value::List(_) | Value::Object(_) if self.role == Role::Text => {
                self.seen.has_irregular = true;
                self.observe_cell("{}", surveyor);
            }
            Value::List(values) => {
                let items = self
                    .items
                    .get_or_insert_with(|| Box::new(Self::new(self.path.clone(), self.role)));
                values.iter().try_for_each(|value| items.observe(value, surveyor))?;
            }
            Value::Object(values) => {
                let members = self.members.get_or_insert_default();
                for (name, value) in values {
                    if let Some(member) = members.get_mut(&**name) {
                        member.observe(value, surveyor)?;
                        continue;
                    }
                    surveyor.places += 1;
                    check_column_count(surveyor.file, surveyor.places, &self.path)?;
                    let path = if self.path.is_empty() {
                        name.to_string()
                    } else {
                        format!("{}.{name}", self.path)
                    };
                    let role = surveyor.options.roles(std::slice::from_ref(&path))[0];
                    members
                        .entry(name.to_string())
                        .or_insert(Self::new(path, role))
                        .observe(value, surveyor)?;
                }
            }
        }
        Ok(())
    }

    fn observe_cell(&mut self, cell: &str, surveyor: &Surveyor) {
        let column = self
            .column
            .get_or_insert_with(|| ColumnSurvey::new(surveyor.options, self.role, SPELLINGS));
        column.observe(cell, surveyor.line);
    }

    /// Decides what each place is, and adds to `notices` what a user should know of it.
    pub(super) fn finish(self, surveyor: &Surveyor, notices: &mut Vec<String>) -> Shape<Column> {
        let Self { path, role, column, items, members, mut seen, first_fraction } = self;
        let file = surveyor.file;
        let mut column = column.map(|column| column.finish(surveyor.options));
        if let Some(column) = &mut column {
            let is_dates = matches!(column.inferred_type(), InferredType::Time(_));
            if !seen.has_bare && !is_dates && role != Role::Coerced && seen.has_words {
                seen.has_quoted_numbers = column.kind.take().is_some_and(|kind| kind.is_numbers());
            }
            // JSON says itself that its bare numbers are numbers, so none of them is a code.
            let is_about_numbers = column.kind.as_ref().is_some_and(Kind::is_numbers);
            notices.extend(
                column
                    .notices(&path, file)
                    .into_iter()
                    .filter(|_| seen.has_words || !is_about_numbers),
            );
        }
        if usize::from(column.is_some())
            + usize::from(items.is_some())
            + usize::from(members.is_some())
            > 1
        {
            notices.push(format!(
                "\"{path}\" in {file} mixes objects, lists or single values, so it is text that holds their JSON"
            ));
        }
        let items = items.map(|items| Box::new(items.finish(surveyor, notices)));
        let finish = |(name, member): (String, Self)| (name, member.finish(surveyor, notices));
        let members = members.map(|members| members.into_iter().map(finish).collect());
        Shape { path, role, column, items, members, seen, first_fraction }
    }
}

impl Shape<Column> {
    /// The type of its single values.
    fn inferred_type(&self) -> InferredType {
        match &self.column {
            None => InferredType::Empty,
            // Dates that could be read in two ways stay as they are.
            Some(column) if column.ways_to_settle().is_some() => InferredType::Text,
            // An integer that is too long for 64 bits does not make text of floats.
            Some(column) if column.kind.is_none() && self.is_only_floats() => InferredType::Float,
            Some(column) => column.inferred_type(),
        }
    }

    fn is_only_floats(&self) -> bool {
        self.seen.has_floats
            && !self.seen.has_words
            && !self.seen.has_booleans
            && self.role != Role::Text
    }

    /// Fails if a scan that wants this place as `data_type` would cut a fraction off, or guess at a date.
    pub(super) fn check_fits(&self, data_type: &DataType, file: &str) -> Result<()> {
        match (data_type, &self.first_fraction, &self.column) {
            (DataType::Struct(fields), ..) => fields.iter().try_for_each(|field| {
                let member = self.members.as_ref().and_then(|members| members.get(field.name()));
                member.map_or(Ok(()), |member| member.check_fits(field.data_type(), file))
            }),
            (DataType::List(item) | DataType::LargeList(item), ..) => {
                self.items.as_ref().map_or(Ok(()), |items| items.check_fits(item.data_type(), file))
            }
            (_, Some(CellAt { text, line }), _) if data_type.is_integer() => exec_err!(
                "{text} on line {line} of {file} is no whole number, and \"{}\" is {data_type}: create the table again, with no columns declared or with that one as DOUBLE",
                self.path
            ),
            (_, _, Some(column)) if data_type.is_temporal() => {
                column.check_unambiguous(&self.path, file)
            }
            _ => Ok(()),
        }
    }

    /// The paths of all the places within it.
    pub(super) fn paths(&self) -> Vec<String> {
        let within =
            self.items.as_deref().into_iter().chain(self.members.iter().flat_map(BTreeMap::values));
        within.flat_map(|shape| [vec![shape.path.clone()], shape.paths()].concat()).collect()
    }
}

/// One place in each of some files that has it, with that file's name.
pub(super) type ShapeInFiles<'a> = Vec<(&'a str, &'a Shape<Column>)>;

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

/// The field of one place, in a type that fits it in every file.
fn field_of(name: &str, files: &ShapeInFiles) -> Field {
    let any = |test: fn(&Shape<Column>) -> bool| files.iter().any(|(_, shape)| test(shape));
    let sorts = [
        any(|shape| shape.column.is_some()),
        any(|shape| shape.items.is_some()),
        any(|shape| shape.members.is_some()),
    ];
    let data_type = match sorts {
        [false, false, false] => DataType::Null,
        [true, false, false] => files
            .iter()
            .map(|(_, shape)| shape.inferred_type())
            .fold(InferredType::Empty, InferredType::widen)
            .data_type(),
        [false, true, false] => {
            let items =
                files.iter().filter_map(|&(file, shape)| Some((file, shape.items.as_deref()?)));
            DataType::List(Arc::new(field_of(Field::LIST_FIELD_DEFAULT_NAME, &items.collect())))
        }
        [false, false, true] => DataType::Struct(members_of(files)),
        _ => DataType::Utf8,
    };
    let field = Field::new(name, data_type, true);
    // Only a whole column gets a note. Within a type, one would make that differ from the same type elsewhere.
    let mut columns = files
        .iter()
        .filter(|(_, shape)| shape.path == name && *field.data_type() == DataType::Utf8);
    let marked = columns.find_map(|(file, shape)| {
        let column = shape.column.as_ref()?;
        if shape.seen.has_quoted_numbers && !column.has_one_width {
            let CellAt { text, line } = column.first_text.as_ref()?;
            let note = format!(
                "column \"{name}\" is text, because its numbers are in quotes, as \"{text}\" is on line {line} of {file}: read them as numbers with {}{TEXT_REMEDY} {}",
                option_text("csv.coerce", name),
                option_text("csv.text", name)
            );
            return Some(OddText { note: &note, doubt: Doubt::OfQuotes }.put_on(field.clone()));
        }
        let Some((CellAt { text, line }, options)) = column.first_ambiguity().zip(column.ways_to_settle()) else {
            return Some(column.odd.as_ref()?.mark(field.clone(), name, file, false));
        };
        let note = format!(
            "column \"{name}\" is text, because {text} on line {line} of {file} can be read in two ways: say which with {options}{TEXT_REMEDY} {}",
            option_text("csv.text", name)
        );
        Some(OddText { note: &note, doubt: Doubt::OfOrder }.put_on(field.clone()))
    });
    marked.unwrap_or(field)
}
