//! A column's type and spelling, as all that its cells leave possible.

use std::borrow::Cow;
use std::hash::{DefaultHasher, Hash, Hasher};

use datafusion::arrow::datatypes::{DataType, TimeUnit};

use super::dates;
use super::numbers::Decimal;
use super::options::Options;

/// What stands for NULL in any column but one of text, where `NA` may be Namibia.
pub(super) const MARKERS: [&str; 8] = ["NA", "N/A", "n/a", "#N/A", "NULL", "null", "None", "\\N"];

/// In the order in which they widen. Those of different families widen to text.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(super) enum Kind {
    Empty,
    Boolean,
    Integer,
    Float,
    Date,
    /// With this many digits after the seconds.
    Timestamp(usize),
    Text,
}

impl Kind {
    pub(super) fn widen(self, other: Self) -> Self {
        let (low, high) = if self <= other { (self, other) } else { (other, self) };
        match (low, high) {
            (Self::Empty, _)
            | (Self::Integer, Self::Float)
            | (Self::Date | Self::Timestamp(_), Self::Timestamp(_)) => high,
            _ if low == high => high,
            _ => Self::Text,
        }
    }

    pub(super) fn data_type(self) -> DataType {
        match self {
            Self::Boolean => DataType::Boolean,
            Self::Integer => DataType::Int64,
            Self::Float => DataType::Float64,
            Self::Date => DataType::Date32,
            Self::Timestamp(digits) => {
                let units = [TimeUnit::Second, TimeUnit::Millisecond, TimeUnit::Microsecond];
                DataType::Timestamp(
                    *units.get(digits.div_ceil(3)).unwrap_or(&TimeUnit::Nanosecond),
                    None,
                )
            }
            Self::Empty | Self::Text => DataType::Utf8,
        }
    }
}

/// Whether a cell looks like data and not like a name.
pub(super) fn is_value(cell: &str) -> bool {
    let cell = cell.trim();
    Decimal::ALL.iter().any(|mark| mark.read(cell).is_some())
        || dates::read(cell, dates::ISO).is_some()
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Spelling {
    Boolean,
    Number(Decimal),
    Date(String),
}

/// A way to read a column that every cell so far allows.
#[derive(Clone, Debug)]
pub(super) struct Reading {
    pub(super) spelling: Spelling,
    pub(super) kind: Kind,
    /// Whether DataFusion reads the cells as they are.
    pub(super) is_plain: bool,
    /// Of the values, to tell whether two readings agree.
    values: DefaultHasher,
}

#[derive(Clone, Debug)]
pub(super) struct Column {
    /// The likeliest first.
    readings: Vec<Reading>,
    pub(super) has_markers: bool,
    /// The first cell that its readings disagree on, and its line.
    pub(super) doubt: Option<(String, u64)>,
}

impl Column {
    pub(super) fn new(options: &Options) -> Self {
        let date = |format: &str| Spelling::Date(format.to_owned());
        let mut spellings: Vec<_> = options.date_formats().map(date).collect();
        let doubtful = if spellings.is_empty() { &dates::DOUBTFUL[..] } else { &[] };
        let marks = Decimal::ALL
            .into_iter()
            .filter(|&mark| options.decimal.is_none_or(|given| given == mark));
        spellings.extend(marks.map(Spelling::Number).chain([Spelling::Boolean]));
        spellings.extend(dates::CLEAR.iter().chain(doubtful).copied().map(date));
        let reading = |spelling| Reading {
            spelling,
            kind: Kind::Empty,
            is_plain: true,
            values: DefaultHasher::new(),
        };
        Self {
            readings: spellings.into_iter().map(reading).collect(),
            has_markers: false,
            doubt: None,
        }
    }

    /// Takes in a cell that is not empty.
    pub(super) fn see(&mut self, cell: &str, line: u64) {
        if MARKERS.contains(&cell) {
            self.has_markers = true;
            return;
        }
        // Both decimal marks read plain digits alike, and most columns hold nothing else.
        let is_compared = self.readings.len() > 1
            && !cell.trim_start_matches('-').bytes().all(|byte| byte.is_ascii_digit());
        self.readings.retain_mut(|reading| reading.see(cell, is_compared));
        if is_compared && self.doubt.is_none() && self.rivals().len() > 1 {
            self.doubt = Some((cell.to_owned(), line));
        }
    }

    /// The readings that are left, one for each set of values. Text has none.
    pub(super) fn rivals(&self) -> Vec<&Reading> {
        let mut rivals: Vec<&Reading> = Vec::new();
        for reading in &self.readings {
            if rivals.iter().all(|other| other.values.finish() != reading.values.finish()) {
                rivals.push(reading);
            }
        }
        rivals
    }

    /// The decimal mark that this column proves, if any.
    pub(super) fn decimal(&self) -> Option<Decimal> {
        match self.readings[..] {
            [Reading { spelling: Spelling::Number(mark), .. }] => Some(mark),
            _ => None,
        }
    }

    /// Keeps only the likeliest reading, or the one with this decimal mark.
    pub(super) fn settle(&mut self, mark: Option<Decimal>, options: &Options) {
        let is_given = |reading: &Reading| matches!(&reading.spelling, Spelling::Date(format) if options.date_formats().any(|given| given == format));
        if self.reading().is_some_and(is_given) {
            self.readings.truncate(1);
        }
        let marked =
            |reading: &Reading| Some(&reading.spelling) == mark.map(Spelling::Number).as_ref();
        if self.readings.iter().any(marked) && self.rivals().len() > 1 {
            self.readings.retain(marked);
        }
        if self.rivals().len() == 1 {
            self.readings.truncate(1);
        }
    }

    pub(super) fn make_text(&mut self) {
        self.readings.clear();
    }

    /// The likeliest reading. There is none for text.
    pub(super) fn reading(&self) -> Option<&Reading> {
        self.readings.first()
    }

    pub(super) fn kind(&self) -> Kind {
        self.reading().map_or(Kind::Text, |reading| reading.kind)
    }

    /// A cell as DataFusion reads it in a column that is not text. One that fits no reading stays as
    /// it is, for DataFusion to refuse.
    pub(super) fn plain<'a>(&self, cell: &'a str) -> Cow<'a, str> {
        let plain = match self.reading().map(|reading| &reading.spelling) {
            _ if MARKERS.contains(&cell) => Some("".into()),
            Some(Spelling::Number(mark)) => mark.read(cell).map(|number| number.text),
            Some(Spelling::Date(format)) => {
                dates::read(cell, format).filter(|moment| !moment.is_plain).map(|moment| {
                    moment
                        .time
                        .format(if moment.digits.is_some() { "%FT%T%.f" } else { "%F" })
                        .to_string()
                        .into()
                })
            }
            _ => None,
        };
        plain.unwrap_or(cell.into())
    }
}

impl Reading {
    /// Whether the cell allows this reading.
    fn see(&mut self, cell: &str, is_compared: bool) -> bool {
        let (kind, is_plain) = match &self.spelling {
            Spelling::Boolean
                if cell.eq_ignore_ascii_case("true") || cell.eq_ignore_ascii_case("false") =>
            {
                (Kind::Boolean, true)
            }
            Spelling::Boolean => return false,
            Spelling::Number(mark) => {
                let Some(number) = mark.read(cell) else { return false };
                if is_compared {
                    number.text.hash(&mut self.values);
                }
                (if number.is_whole { Kind::Integer } else { Kind::Float }, number.text == cell)
            }
            Spelling::Date(format) => {
                let Some(moment) = dates::read(cell, format) else { return false };
                if is_compared {
                    moment.time.hash(&mut self.values);
                }
                (moment.digits.map_or(Kind::Date, Kind::Timestamp), moment.is_plain)
            }
        };
        self.kind = self.kind.widen(kind);
        self.is_plain &= is_plain;
        true
    }
}
