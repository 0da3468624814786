//! Inferring a column's type, and how its values are spelled.
//!
//! A [`ColumnSurvey`] tries each cell as each [`ValueKind`]: numbers, Booleans or dates. A cell that cannot be
//! read as a kind is *odd* for it. The finished [`Column`] has the kind that most cells fit, if none was odd for
//! it. Otherwise it is text, and remembers the odd cells so that the user can be told of them.

use std::borrow::Cow;

use datafusion::common::{Result, exec_err};

use super::dates;
use super::inferred_type::InferredType;
use super::interpretation::{CellAt, Spelling, ValueKind, is_boolean};
use super::numbers::{DecimalMark, coerce_number, is_plain_fraction, plain_integer};
use super::odd_cells::OddCells;
use super::option_syntax::option_text;
use super::options::{Options, Role};
use super::spellings::NumberSpellings;

/// What stands for NULL in any column but one of text, where `NA` may be Namibia.
pub(super) const NULL_MARKERS: [&str; 8] =
    ["NA", "N/A", "n/a", "#N/A", "NULL", "null", "None", "\\N"];

/// Trying every cell of a column of text as a number and as a date would be slow. So once a kind
/// has more odd cells than this, and more than fit it, it is tried only on cells that pass the
/// quick test [`is_plainly_of`]. Numbers are then still noticed below any number of cells such as
/// `X`.
const ODD_CELLS_TO_GIVE_UP: u64 = 200;

/// Whether a cell is a number or an ISO date, and so is unlikely to be a column's name.
pub(super) fn looks_like_data(cell: &str) -> bool {
    let cell = cell.trim();
    DecimalMark::ALL.iter().any(|mark| mark.read(cell).is_some())
        || dates::read(cell, dates::ISO).is_some()
}

/// What the cells of one column of one file have shown so far.
///
/// There are about twenty interpretations at first, and after [`ODD_CELLS_TO_GIVE_UP`] cells seldom
/// more than two are tried. The space does not grow with the rows.
#[derive(Clone, Debug)]
pub(super) struct ColumnSurvey {
    role: Role,
    /// Whether a number may have a comma. In JSON nothing could tell what that stands for.
    takes_commas: bool,
    /// The kinds that it may be of, with the likeliest first.
    kinds: Vec<ValueKind>,
    has_null_markers: bool,
    /// Whether some cell was all digits and yet no number, as `007` is. The column may then be meant as text.
    has_codes: bool,
    first_cell: Option<CellAt>,
    /// The line of the last cell that had a value.
    last_line: u64,
    /// The fewest and the most digits that its numbers start with. A number with a sign starts with
    /// none, and makes the two differ.
    digit_range: Option<[usize; 2]>,
    spellings: NumberSpellings,
}

impl ColumnSurvey {
    /// A column with no cells yet, which remembers up to `spellings` spellings of numbers. Date patterns that
    /// the user gave come first, and take the place of the ambiguous ones.
    pub(super) fn new(options: &Options, role: Role, spellings: usize) -> Self {
        let date = |format: &str| Spelling::Date(format.to_owned());
        let given_dates = ValueKind::new(options.date_formats().map(date));
        let ambiguous = if given_dates.is_none() { &dates::AMBIGUOUS[..] } else { &[] };
        let marks = DecimalMark::ALL
            .into_iter()
            .filter(|&mark| options.decimal.is_none_or(|given| given == mark));
        let kinds = [
            given_dates,
            ValueKind::new(marks.map(Spelling::Number)),
            ValueKind::new([Spelling::Boolean]),
            ValueKind::new(dates::UNAMBIGUOUS.iter().chain(ambiguous).copied().map(date)),
        ];
        Self {
            role,
            takes_commas: options.json.is_none() || role == Role::Coerced,
            kinds: kinds.into_iter().flatten().filter(|_| role != Role::Text).collect(),
            has_null_markers: false,
            has_codes: false,
            first_cell: None,
            last_line: 0,
            digit_range: None,
            spellings: NumberSpellings::new(spellings),
        }
    }

    /// Takes in a cell that is not empty.
    #[inline]
    pub(super) fn observe(&mut self, cell: &str, line: u64) {
        let integer = plain_integer(cell);
        if integer.is_none() && cell.len() <= 4 && NULL_MARKERS.contains(&cell) {
            self.has_null_markers = true;
            return;
        }
        if self.first_cell.is_none() {
            self.first_cell = Some(CellAt::new(cell, line));
        }
        self.last_line = line;
        let is_coerced = self.role == Role::Coerced;
        let mut has_digits = false;
        for kind in &mut self.kinds {
            let is_numbers = kind.is_numbers();
            let is_given_up =
                kind.odd_cells > ODD_CELLS_TO_GIVE_UP.max(kind.fitting_cells) && !is_coerced;
            if let Some(value) = integer.filter(|_| is_numbers) {
                kind.observe_integer();
                self.spellings.observe_integer(value, line);
                has_digits = true;
            } else if is_given_up && !is_plainly_of(kind, cell)
                || is_numbers && !self.takes_commas && cell.contains(',')
            {
                kind.observe_odd(cell, line);
            } else if !is_numbers {
                kind.observe(cell, line);
            } else if kind
                .observe(&if is_coerced { coerce_number(cell) } else { cell.into() }, line)
            {
                self.spellings.observe(cell, line);
                has_digits = true;
            } else if cell.bytes().all(|byte| byte.is_ascii_digit()) {
                self.has_codes = true;
                has_digits = true;
            }
        }
        // All that matters is whether the numbers are equally long, so counting stops once two differ.
        if has_digits && self.digit_range.is_none_or(|[fewest, most]| fewest == most) {
            let digits = cell.bytes().take_while(u8::is_ascii_digit).count();
            let [fewest, most] = self.digit_range.unwrap_or([digits, digits.max(1)]);
            self.digit_range = Some([fewest.min(digits), most.max(digits)]);
        }
    }

    /// Decides what the column is, once every cell has been seen.
    pub(super) fn finish(self, options: &Options) -> Column {
        let Self { role, mut kinds, has_null_markers, has_codes, first_cell, spellings, .. } = self;
        let has_one_width = self.digit_range.is_some_and(|[fewest, most]| fewest == most);
        let end_lines = [first_cell.as_ref().map_or(0, |cell| cell.line), self.last_line];
        // `max_by_key` gives the last of a tie, so the likeliest kind is put last.
        kinds.reverse();
        let best = kinds.into_iter().max_by_key(|kind| kind.fitting_cells);
        let (mut kind, odd) = match best {
            Some(kind) if kind.odd_cells == 0 || role == Role::Coerced => (Some(kind), None),
            // Codes of one width, as in a column of postal codes, are in the right order as text.
            Some(kind) if !(has_codes && has_one_width) => {
                (None, OddCells::of(&kind, end_lines, has_one_width || has_codes))
            }
            _ => (None, None),
        };
        // A pattern that the user gave is not ambiguous, even if a second one that was given fits too.
        if let Some(kind) = &mut kind
            && let Spelling::Date(format) = &kind.likeliest().spelling
            && options.date_formats().any(|given| given == format)
        {
            kind.keep_likeliest();
        }
        let first_text = first_cell.filter(|_| role == Role::Inferred && !has_codes);
        let spellings = kind.as_ref().is_some_and(ValueKind::is_numbers).then_some(spellings);
        let is_coerced = role == Role::Coerced;
        let date_key =
            if options.json.is_some() { "json.date_format" } else { "format.date_format" };
        Column {
            kind,
            odd,
            first_text,
            has_one_width,
            has_null_markers,
            is_coerced,
            date_key,
            is_mark_guessed: false,
            spellings,
        }
    }
}

/// Whether a cell is of a kind in its commonest spelling, which is quick to see.
#[inline]
fn is_plainly_of(kind: &ValueKind, cell: &str) -> bool {
    match kind.likeliest().spelling {
        Spelling::Number(_) => is_plain_fraction(cell),
        Spelling::Date(_) => dates::starts_as_iso(cell),
        Spelling::Boolean => false,
    }
}

/// One column of one file, as a survey found it.
#[derive(Clone, Debug)]
#[allow(clippy::struct_excessive_bools, reason = "any of them can hold with any other")]
pub(super) struct Column {
    /// The kind of its values, which is `None` for text.
    pub(super) kind: Option<ValueKind>,
    /// The cells that make it text, if some of its other cells are numbers or dates.
    pub(super) odd: Option<OddCells>,
    /// The first cell, for a note that says why the column is text. It is `None` if an option names
    /// the column, or if it has codes such as `007`.
    pub(super) first_text: Option<CellAt>,
    /// Whether its numbers all have as many digits, so that they sort in the same order when they
    /// are text.
    pub(super) has_one_width: bool,
    has_null_markers: bool,
    is_coerced: bool,
    /// The option that gives a pattern of dates.
    date_key: &'static str,
    /// Whether its decimal mark was guessed from the file's delimiter, since no cell proved it.
    pub(super) is_mark_guessed: bool,
    /// The spellings of its numbers, which are kept until [`Self::notices`] has looked through
    /// them.
    spellings: Option<NumberSpellings>,
}

impl Column {
    pub(super) fn inferred_type(&self) -> InferredType {
        self.kind.as_ref().map_or(InferredType::Text, |kind| kind.likeliest().inferred_type)
    }

    /// The column's decimal mark, if only one is left.
    pub(super) fn decimal_mark(&self) -> Option<DecimalMark> {
        self.kind.as_ref()?.proven_mark()
    }

    /// The first cell that could be read in two ways, even if that has since been settled.
    pub(super) fn first_ambiguity(&self) -> Option<&CellAt> {
        self.kind.as_ref()?.first_ambiguity.as_ref()
    }

    /// The options, joined by "or", each of which would say how to read the column, if it is still ambiguous.
    pub(super) fn options_to_disambiguate(&self) -> Option<String> {
        let interpretations = self.kind.as_ref()?.distinct_interpretations();
        let options = interpretations.iter().map(|interpretation| match &interpretation.spelling {
            Spelling::Date(format) => option_text(self.date_key, format),
            Spelling::Number(DecimalMark::Comma) => option_text("csv.decimal", ","),
            _ => option_text("csv.decimal", "."),
        });
        (interpretations.len() > 1).then(|| options.collect::<Vec<_>>().join(" or "))
    }

    /// Fails if the cells can be read in two ways, and names the options that would decide between them.
    pub(super) fn check_unambiguous(&self, name: &str, file: &str) -> Result<()> {
        let Some((CellAt { text, line }, options)) =
            self.first_ambiguity().zip(self.options_to_disambiguate())
        else {
            return Ok(());
        };
        exec_err!(
            "{text} in column \"{name}\" on line {line} of {file} is ambiguous, and no other row settles it: give {options}, or if it is text, {}",
            option_text("csv.text", name)
        )
    }

    /// What a user should know of the column `name` of a file. Call it only once, since it uses up
    /// the spellings.
    pub(super) fn notices(&mut self, name: &str, file: &str) -> Vec<String> {
        let mut notices = Vec::new();
        let Some(kind) = &self.kind else { return notices };
        let is_float = self.inferred_type() == InferredType::Float;
        if let Spelling::Number(mark) = kind.likeliest().spelling
            && let Some((CellAt { text, line }, other)) = self
                .spellings
                .take()
                .and_then(|spellings| spellings.first_duplicate(mark, is_float))
        {
            notices.push(format!(
                "{text} on line {line} of {file} is the same number as {other}, in column \"{name}\". If those are codes, keep them apart with {}",
                option_text("csv.text", name)
            ));
        }
        if matches!(self.inferred_type(), InferredType::Time(times) if times.has_offset && times.lacks_offset)
        {
            notices.push(format!(
                "some times in column \"{name}\" of {file} have an offset, and those that have none are read as UTC. If they are not, keep them as they are with {}",
                option_text("csv.text", name)
            ));
        }
        notices
    }

    /// Whether DataFusion would read the right values from the cells as they are spelled. The answer applies
    /// only if the table gives the column a type other than text.
    pub(super) fn is_spelled_plainly(&self) -> bool {
        let is_plain = |kind: &ValueKind| kind.odd_cells == 0 && kind.likeliest().is_plain;
        !self.has_null_markers && !self.is_coerced && self.kind.as_ref().is_none_or(is_plain)
    }

    /// Respells a cell as DataFusion reads it in a column that is not text. A marker of NULL
    /// becomes an empty cell. A cell that does not fit stays as it is, for DataFusion to refuse,
    /// unless the column is coerced.
    pub(super) fn to_plain<'a>(&self, cell: &'a str) -> Cow<'a, str> {
        if NULL_MARKERS.contains(&cell) {
            return "".into();
        }
        let Some(kind) = &self.kind else { return cell.into() };
        let plain = match &kind.likeliest().spelling {
            Spelling::Number(mark) if self.is_coerced => mark.read_coerced(cell).map(Cow::Owned),
            Spelling::Number(mark) => mark.read(cell).map(|number| number.text),
            Spelling::Date(format) => {
                dates::read(cell, format).map(|date| date.spelled_plainly(cell))
            }
            Spelling::Boolean => is_boolean(cell).then(|| cell.into()),
        };
        plain.unwrap_or_else(|| if self.is_coerced { "" } else { cell }.into())
    }
}
