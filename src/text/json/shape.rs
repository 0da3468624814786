//! What the rows of a JSON file have at one place, and the type that follows from that.
//!
//! A *place* is a position within a row, such as its member `address.city` or the items of its list `tags`. A
//! *single value* is one that is no list or object, and it is *bare* if it has no quotes.
//!
//! Single values go through the same [`ColumnSurvey`] as the cells of a CSV file. JSON adds what its syntax
//! says: a number in quotes is text, unless others at that place are bare. A place that has values of several
//! sorts, such as objects and numbers, is text that holds their JSON.

use std::collections::BTreeMap;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};

use super::value::{Value, has_fraction};
use crate::text::column::{Column, ColumnSurvey, NULL_MARKERS};
use crate::text::inferred_type::InferredType;
use crate::text::interpretation::{CellAt, ValueKind};
use crate::text::options::{Options, Role, check_column_count};

/// Each place remembers up to this many spellings of numbers.
const SPELLINGS: usize = 256;

/// What the rows have at one place, and at all places within it. `C` is a [`ColumnSurvey`] while
/// the file is read, and a [`Column`] after that.
#[derive(Debug)]
pub(super) struct Shape<C> {
    /// The names that lead to it, joined by periods.
    pub(super) path: String,
    role: Role,
    /// Its single values, if it has had any.
    pub(super) column: Option<C>,
    /// The items of its lists, if it has had any list.
    pub(super) items: Option<Box<Self>>,
    /// The members of its objects, if it has had any object.
    pub(super) members: Option<BTreeMap<String, Self>>,
    pub(super) seen: SeenValues,
    /// The first bare number that is not whole.
    pub(super) first_fraction: Option<CellAt>,
}

/// The sorts of single values that a place has had.
#[derive(Clone, Copy, Debug, Default)]
#[allow(clippy::struct_excessive_bools, reason = "any of them can hold with any other")]
pub(super) struct SeenValues {
    /// Whether any single value was a number or a Boolean.
    pub(super) has_bare: bool,
    /// Whether any single value was a string.
    pub(super) has_quoted: bool,
    /// Whether any string was something other than a marker of NULL.
    has_words: bool,
    /// Whether any bare number had a fraction or an exponent.
    has_floats: bool,
    has_booleans: bool,
    /// Whether all its values are numbers in quotes.
    pub(super) has_quoted_numbers: bool,
    /// Whether it had a value that DataFusion cannot read as it is, such as `NaN`.
    pub(super) has_irregular: bool,
}

/// What a survey needs as it goes through the rows.
pub(super) struct SurveyContext<'a> {
    pub(super) options: &'a Options,
    pub(super) file: &'a str,
    /// The line on which the current row starts.
    pub(super) line: u64,
    /// The number of places so far.
    pub(super) places: usize,
}

impl<C> Shape<C> {
    /// The place of one member of its objects, if any has had that.
    pub(super) fn member(&self, name: &str) -> Option<&Self> {
        self.members.as_ref()?.get(name)
    }

    /// The places directly within it: that of its items, and those of its members.
    fn children(&self) -> impl Iterator<Item = &Self> {
        self.items.as_deref().into_iter().chain(self.members.iter().flat_map(BTreeMap::values))
    }

    /// Whether it, or any place within it, has a value that would stop DataFusion's parser, even if no query asks
    /// for that place.
    pub(super) fn has_irregular_within(&self) -> bool {
        self.seen.has_irregular || self.children().any(Self::has_irregular_within)
    }
}

impl Shape<ColumnSurvey> {
    pub(super) fn new(path: String, role: Role) -> Self {
        Self {
            path,
            role,
            column: None,
            items: None,
            members: None,
            seen: SeenValues::default(),
            first_fraction: None,
        }
    }

    /// Takes in the value that one row has at this place.
    pub(super) fn observe(&mut self, value: &Value, context: &mut SurveyContext) -> Result<()> {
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
                    self.first_fraction = Some(CellAt::new(word, context.line));
                }
                self.observe_cell(word, context);
            }
            Value::Text(text) => {
                self.seen.has_quoted = true;
                self.seen.has_words =
                    self.seen.has_words || !(text.is_empty() || NULL_MARKERS.contains(&&**text));
                // An empty string is a value in text, and is missing in anything else, as a marker is.
                self.observe_cell(if text.is_empty() { NULL_MARKERS[0] } else { text }, context);
            }
            Value::List(_) | Value::Object(_) if self.role == Role::Text => {
                self.seen.has_irregular = true;
                self.observe_cell("{}", context);
            }
            Value::List(values) => {
                let items = self
                    .items
                    .get_or_insert_with(|| Box::new(Self::new(self.path.clone(), self.role)));
                values.iter().try_for_each(|value| items.observe(value, context))?;
            }
            Value::Object(values) => {
                let members = self.members.get_or_insert_default();
                for (name, value) in values {
                    if let Some(member) = members.get_mut(&**name) {
                        member.observe(value, context)?;
                        continue;
                    }
                    context.places += 1;
                    check_column_count(context.file, context.places, &self.path)?;
                    let path = if self.path.is_empty() {
                        name.to_string()
                    } else {
                        format!("{}.{name}", self.path)
                    };
                    let role = context.options.roles(std::slice::from_ref(&path))[0];
                    members
                        .entry(name.to_string())
                        .or_insert(Self::new(path, role))
                        .observe(value, context)?;
                }
            }
        }
        Ok(())
    }

    fn observe_cell(&mut self, cell: &str, context: &SurveyContext) {
        let column = self
            .column
            .get_or_insert_with(|| ColumnSurvey::new(context.options, self.role, SPELLINGS));
        column.observe(cell, context.line);
    }

    /// Decides what each place is, and adds to `notices` what a user should know of it.
    pub(super) fn finish(
        self,
        context: &SurveyContext,
        notices: &mut Vec<String>,
    ) -> Shape<Column> {
        let Self { path, role, column, items, members, mut seen, first_fraction } = self;
        let file = context.file;
        let mut column = column.map(|column| column.finish(context.options));
        if let Some(column) = &mut column {
            let is_dates = matches!(column.inferred_type(), InferredType::Time(_));
            // JSON has no other way to write a date, but a number or a Boolean in quotes is meant as text.
            if !seen.has_bare && !is_dates && role != Role::Coerced && seen.has_words {
                seen.has_quoted_numbers = column.kind.take().is_some_and(|kind| kind.is_numbers());
            }
            // JSON says itself that its bare numbers are numbers, so none of them is a code.
            let is_about_numbers = column.kind.as_ref().is_some_and(ValueKind::is_numbers);
            notices.extend(
                column
                    .notices(&path, file)
                    .into_iter()
                    .filter(|_| seen.has_words || !is_about_numbers),
            );
        }
        let sorts = [column.is_some(), items.is_some(), members.is_some()];
        if sorts.into_iter().filter(|&is_present| is_present).count() > 1 {
            notices.push(format!(
                "\"{path}\" in {file} mixes objects, lists or single values, so it is text that holds their JSON"
            ));
        }
        let items = items.map(|items| Box::new(items.finish(context, notices)));
        let finish = |(name, member): (String, Self)| (name, member.finish(context, notices));
        let members = members.map(|members| members.into_iter().map(finish).collect());
        Shape { path, role, column, items, members, seen, first_fraction }
    }
}

impl Shape<Column> {
    /// The type of its single values.
    pub(super) fn inferred_type(&self) -> InferredType {
        match &self.column {
            None => InferredType::Empty,
            // Dates that could be read in two ways stay as they are.
            Some(column) if column.options_to_disambiguate().is_some() => InferredType::Text,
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
                self.member(field.name())
                    .map_or(Ok(()), |member| member.check_fits(field.data_type(), file))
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
        self.children()
            .flat_map(|shape| [vec![shape.path.clone()], shape.paths()].concat())
            .collect()
    }
}
