//! Inferring a column's type, and how its values are spelled.
//!
//! One cell is seldom enough to tell: `03/04/2024` may be in March or in April, and `1,234` may be just
//! over one or over a thousand. So a column starts with every interpretation that the options allow,
//! and each cell removes those that cannot read it. A column with none left is text, and one with
//! several that give different values is ambiguous.

use std::borrow::Cow;
use std::hash::{DefaultHasher, Hash, Hasher};

use datafusion::arrow::datatypes::{DataType, TimeUnit};

use super::dates;
use super::numbers::DecimalMark;
use super::options::Options;

/// What stands for NULL in any column but one of text, where `NA` may be Namibia.
pub(super) const NULL_MARKERS: [&str; 8] =
    ["NA", "N/A", "n/a", "#N/A", "NULL", "null", "None", "\\N"];

/// The narrowest type that holds some cells. Integers widen to floats, and dates to timestamps, while
/// any other mix widens to text. [`Self::widen`] relies on each variant coming before those that it
/// widens to.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(super) enum InferredType {
    /// No cell has had a value.
    Empty,
    Boolean,
    Integer,
    Float,
    Date,
    /// A timestamp with this many digits after the seconds.
    Timestamp(usize),
    Text,
}

impl InferredType {
    /// The narrowest type that holds the cells of both types.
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

    /// The Arrow type of a column of such cells.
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

/// Whether a cell is a number or an ISO date, and so is unlikely to be a column's name.
pub(super) fn looks_like_data(cell: &str) -> bool {
    let cell = cell.trim();
    DecimalMark::ALL.iter().any(|mark| mark.read(cell).is_some())
        || dates::read(cell, dates::ISO).is_some()
}

/// How the values of a column are written.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Spelling {
    Boolean,
    Number(DecimalMark),
    /// Dates in this `strftime` pattern, which a time of day may follow.
    Date(String),
}

/// A way to read a column that every cell so far allows.
#[derive(Clone, Debug)]
pub(super) struct Interpretation {
    pub(super) spelling: Spelling,
    /// The type of the cells so far, when they are read in this way.
    inferred_type: InferredType,
    /// Whether DataFusion reads the cells as they are.
    is_plain: bool,
    /// A running hash of the values, which tells whether two interpretations agree without keeping
    /// any value. It leaves out the cells that there was no need to compare.
    values: DefaultHasher,
}

/// A cell that two interpretations read as different values.
#[derive(Clone, Debug)]
pub(super) struct Ambiguity {
    pub(super) cell: String,
    pub(super) line: u64,
}

/// What the cells of one column of one file have shown so far.
///
/// Each cell is parsed once for each interpretation that is left. There are about twenty at first,
/// and the first value rules out most. The space does not grow with the rows.
#[derive(Clone, Debug)]
pub(super) struct ColumnSurvey {
    /// The interpretations that can read every cell so far, with the likeliest first.
    interpretations: Vec<Interpretation>,
    /// Whether any cell was one of [`NULL_MARKERS`].
    has_null_markers: bool,
    /// The first cell that the interpretations disagreed on. Later cells may have decided between
    /// them.
    pub(super) first_ambiguity: Option<Ambiguity>,
}

impl ColumnSurvey {
    /// A column with no cells yet. Date patterns that the user gave come first, and take the place
    /// of the ambiguous ones.
    pub(super) fn new(options: &Options) -> Self {
        let date = |format: &str| Spelling::Date(format.to_owned());
        let mut spellings: Vec<_> = options.date_formats().map(date).collect();
        let ambiguous = if spellings.is_empty() { &dates::AMBIGUOUS[..] } else { &[] };
        let marks = DecimalMark::ALL
            .into_iter()
            .filter(|&mark| options.decimal.is_none_or(|given| given == mark));
        spellings.extend(marks.map(Spelling::Number).chain([Spelling::Boolean]));
        spellings.extend(dates::UNAMBIGUOUS.iter().chain(ambiguous).copied().map(date));
        let interpretation = |spelling| Interpretation {
            spelling,
            inferred_type: InferredType::Empty,
            is_plain: true,
            values: DefaultHasher::new(),
        };
        Self {
            interpretations: spellings.into_iter().map(interpretation).collect(),
            has_null_markers: false,
            first_ambiguity: None,
        }
    }

    /// Takes in a cell that is not empty, and drops the interpretations that cannot read it.
    pub(super) fn observe(&mut self, cell: &str, line: u64) {
        if NULL_MARKERS.contains(&cell) {
            self.has_null_markers = true;
            return;
        }
        // Both decimal marks read plain digits alike, and most columns hold nothing else.
        let is_compared = self.interpretations.len() > 1
            && !cell.trim_start_matches('-').bytes().all(|byte| byte.is_ascii_digit());
        self.interpretations.retain_mut(|interpretation| interpretation.observe(cell, is_compared));
        if is_compared
            && self.first_ambiguity.is_none()
            && self.distinct_interpretations().len() > 1
        {
            self.first_ambiguity = Some(Ambiguity { cell: cell.to_owned(), line });
        }
    }

    /// The interpretations that are left, without those that give the same values as a likelier
    /// one. A column of text has none, and an ambiguous column has several.
    pub(super) fn distinct_interpretations(&self) -> Vec<&Interpretation> {
        let mut distinct: Vec<&Interpretation> = Vec::new();
        for interpretation in &self.interpretations {
            if distinct.iter().all(|other| other.values.finish() != interpretation.values.finish())
            {
                distinct.push(interpretation);
            }
        }
        distinct
    }

    /// Whether there was an ambiguous cell, and the first of them has this character.
    pub(super) fn ambiguous_cell_contains(&self, character: char) -> bool {
        self.first_ambiguity.as_ref().is_some_and(|ambiguity| ambiguity.cell.contains(character))
    }

    /// The column's decimal mark, if numbers with that mark are the only interpretation left.
    pub(super) fn proven_decimal_mark(&self) -> Option<DecimalMark> {
        match self.interpretations[..] {
            [Interpretation { spelling: Spelling::Number(mark), .. }] => Some(mark),
            _ => None,
        }
    }

    /// Narrows the interpretations to one, once every cell has been seen. A date pattern that the
    /// user gave wins, and so does the decimal `mark`. Without either, interpretations that
    /// disagree all stay, and the column is ambiguous.
    pub(super) fn choose_interpretation(&mut self, mark: Option<DecimalMark>, options: &Options) {
        if let Some(Interpretation { spelling: Spelling::Date(format), .. }) = self.likeliest()
            && options.date_formats().any(|given| given == format)
        {
            self.interpretations.truncate(1);
        }
        if let Some(mark) = mark {
            let has_mark =
                |interpretation: &Interpretation| interpretation.spelling == Spelling::Number(mark);
            if self.interpretations.iter().any(has_mark)
                && self.distinct_interpretations().len() > 1
            {
                self.interpretations.retain(has_mark);
            }
        }
        if self.distinct_interpretations().len() == 1 {
            self.interpretations.truncate(1);
        }
    }

    /// Makes this a column of text, whatever its cells look like.
    pub(super) fn make_text(&mut self) {
        self.interpretations.clear();
    }

    /// The likeliest interpretation. There is none for text.
    fn likeliest(&self) -> Option<&Interpretation> {
        self.interpretations.first()
    }

    pub(super) fn inferred_type(&self) -> InferredType {
        self.likeliest().map_or(InferredType::Text, |interpretation| interpretation.inferred_type)
    }

    /// Whether DataFusion would read the right values from the cells as they are spelled. The answer
    /// applies only if the table gives the column a type other than text.
    pub(super) fn is_spelled_plainly(&self) -> bool {
        !self.has_null_markers && self.likeliest().is_none_or(|likeliest| likeliest.is_plain)
    }

    /// Respells a cell as DataFusion reads it in a column that is not text. A cell that does not
    /// fit the column's interpretation stays as it is, for DataFusion to refuse.
    pub(super) fn to_plain<'a>(&self, cell: &'a str) -> Cow<'a, str> {
        if NULL_MARKERS.contains(&cell) {
            return "".into();
        }
        match self.likeliest().map(|likeliest| &likeliest.spelling) {
            Some(Spelling::Number(mark)) => {
                mark.read(cell).map_or(cell.into(), |number| number.text)
            }
            Some(Spelling::Date(format)) => match dates::read(cell, format) {
                Some(date) if !date.is_plain => {
                    let iso = if date.fraction_digits.is_some() { "%FT%T%.f" } else { "%F" };
                    date.time.format(iso).to_string().into()
                }
                _ => cell.into(),
            },
            Some(Spelling::Boolean) | None => cell.into(),
        }
    }
}

impl Interpretation {
    /// Takes in a cell, and returns whether this interpretation can read it. If the cell
    /// `is_compared`, its value goes into the hash.
    fn observe(&mut self, cell: &str, is_compared: bool) -> bool {
        let (inferred_type, is_plain) = match &self.spelling {
            Spelling::Boolean
                if cell.eq_ignore_ascii_case("true") || cell.eq_ignore_ascii_case("false") =>
            {
                (InferredType::Boolean, true)
            }
            Spelling::Boolean => return false,
            Spelling::Number(mark) => {
                let Some(number) = mark.read(cell) else { return false };
                if is_compared {
                    number.text.hash(&mut self.values);
                }
                (
                    if number.is_whole { InferredType::Integer } else { InferredType::Float },
                    number.text == cell,
                )
            }
            Spelling::Date(format) => {
                let Some(date) = dates::read(cell, format) else { return false };
                if is_compared {
                    date.time.hash(&mut self.values);
                }
                (
                    date.fraction_digits.map_or(InferredType::Date, InferredType::Timestamp),
                    date.is_plain,
                )
            }
        };
        self.inferred_type = self.inferred_type.widen(inferred_type);
        self.is_plain &= is_plain;
        true
    }
}
