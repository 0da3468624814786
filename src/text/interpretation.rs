//! The ways in which the cells of a column could be read as values of one kind.
//!
//! One cell is seldom enough to tell: `03/04/2024` may be in March or in April, and `1,234` may be just over
//! one or over a thousand. So a kind starts with every interpretation that the options allow, and each cell
//! removes those that cannot read it. Several that are left and give different values make it ambiguous.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::dates;
use super::inferred_type::InferredType;
use super::numbers::DecimalMark;

/// How the values of a column are written.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Spelling {
    Boolean,
    Number(DecimalMark),
    /// Dates in this `strftime` pattern, which a time of day may follow.
    Date(String),
}

/// One cell of a file.
#[derive(Clone, Debug)]
pub(super) struct CellAt {
    /// Its text, which is cut short if it is long.
    pub(super) text: String,
    pub(super) line: u64,
}

impl CellAt {
    pub(super) fn new(cell: &str, line: u64) -> Self {
        let shown = cell.floor_char_boundary(60);
        Self { text: cell[..shown].to_owned() + if shown < cell.len() { "..." } else { "" }, line }
    }
}

/// A way to read a column.
#[derive(Clone, Debug)]
pub(super) struct Interpretation {
    pub(super) spelling: Spelling,
    /// The type of the cells so far, when they are read in this way.
    pub(super) inferred_type: InferredType,
    /// Whether DataFusion reads the cells as they are.
    pub(super) is_plain: bool,
    /// A running hash of the values, which tells whether two interpretations agree without keeping
    /// any value. It leaves out plain integers, and all cells once only one interpretation is left.
    values: DefaultHasher,
    /// Whether it could read the last cell.
    fits_last_cell: bool,
}

/// A column as one kind of values, such as numbers or dates, and how well that fits.
///
/// A cell that no interpretation can read is *odd*. It is counted, and removes none.
#[derive(Clone, Debug)]
pub(super) struct ValueKind {
    /// The interpretations that can read every cell so far but the odd ones, with the likeliest first. There
    /// is always one.
    interpretations: Vec<Interpretation>,
    pub(super) fitting_cells: u64,
    pub(super) odd_cells: u64,
    pub(super) first_odd: Option<CellAt>,
    /// Whether all odd cells are spelled alike, as a marker such as `-` or `X` is.
    pub(super) are_odd_alike: bool,
    /// The first cell that the interpretations disagreed on. Later cells may have decided between them.
    pub(super) first_ambiguity: Option<CellAt>,
}

impl ValueKind {
    /// A kind with no cells yet, unless there are no spellings of it.
    pub(super) fn new(spellings: impl IntoIterator<Item = Spelling>) -> Option<Self> {
        let interpretation = |spelling| Interpretation {
            spelling,
            inferred_type: InferredType::Empty,
            is_plain: true,
            values: DefaultHasher::new(),
            fits_last_cell: true,
        };
        let interpretations: Vec<_> = spellings.into_iter().map(interpretation).collect();
        let kind = Self {
            interpretations,
            fitting_cells: 0,
            odd_cells: 0,
            first_odd: None,
            are_odd_alike: true,
            first_ambiguity: None,
        };
        (!kind.interpretations.is_empty()).then_some(kind)
    }

    pub(super) fn likeliest(&self) -> &Interpretation {
        &self.interpretations[0]
    }

    pub(super) fn is_numbers(&self) -> bool {
        matches!(self.likeliest().spelling, Spelling::Number(_))
    }

    /// Takes in a cell that is an integer in plain digits. The kind must be that of numbers, all of
    /// whose interpretations read such a cell alike.
    #[inline]
    pub(super) fn observe_integer(&mut self) {
        self.fitting_cells += 1;
        for interpretation in &mut self.interpretations {
            interpretation.inferred_type =
                interpretation.inferred_type.widen(InferredType::Integer);
        }
    }

    /// Counts a cell that is not of this kind.
    #[inline]
    pub(super) fn observe_odd(&mut self, cell: &str, line: u64) {
        self.odd_cells += 1;
        let first = self.first_odd.get_or_insert_with(|| CellAt::new(cell, line));
        self.are_odd_alike = self.are_odd_alike && first.text == cell;
    }

    /// Takes in any cell, and returns whether it fits.
    pub(super) fn observe(&mut self, cell: &str, line: u64) -> bool {
        let is_compared = self.interpretations.len() > 1;
        let mut fitting = 0;
        for interpretation in &mut self.interpretations {
            interpretation.fits_last_cell = interpretation.observe(cell, is_compared);
            fitting += usize::from(interpretation.fits_last_cell);
        }
        if fitting == 0 {
            self.observe_odd(cell, line);
            return false;
        }
        self.fitting_cells += 1;
        if is_compared {
            self.interpretations.retain(|interpretation| interpretation.fits_last_cell);
            if self.first_ambiguity.is_none() && self.distinct_interpretations().len() > 1 {
                self.first_ambiguity = Some(CellAt::new(cell, line));
            }
        }
        true
    }

    /// The interpretations that are left, without those that give the same values as a likelier one. An
    /// ambiguous column has several.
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

    /// The decimal mark, if numbers with that mark are the only interpretation that the cells have left.
    pub(super) fn proven_mark(&self) -> Option<DecimalMark> {
        match self.interpretations[..] {
            [Interpretation { spelling: Spelling::Number(mark), .. }] => Some(mark),
            _ => None,
        }
    }

    /// Keeps only the likeliest interpretation.
    pub(super) fn keep_likeliest(&mut self) {
        self.interpretations.truncate(1);
    }

    /// Resolves an ambiguous column in favor of the numbers that have this mark, if those are among
    /// its interpretations. Returns whether it did.
    pub(super) fn keep_decimal_mark(&mut self, mark: DecimalMark) -> bool {
        let has_mark =
            |interpretation: &Interpretation| interpretation.spelling == Spelling::Number(mark);
        let is_ambiguous =
            self.interpretations.iter().any(has_mark) && self.distinct_interpretations().len() > 1;
        if is_ambiguous {
            self.interpretations.retain(has_mark);
        }
        is_ambiguous
    }
}

impl Interpretation {
    /// Takes in a cell, and returns whether this interpretation can read it. If the cell `is_compared`, its
    /// value goes into the hash.
    fn observe(&mut self, cell: &str, is_compared: bool) -> bool {
        let (inferred_type, is_plain) = match &self.spelling {
            Spelling::Boolean if is_boolean(cell) => (InferredType::Boolean, true),
            Spelling::Boolean => return false,
            Spelling::Number(mark) => {
                let Some(number) = mark.read(cell) else { return false };
                if is_compared {
                    number.text.hash(&mut self.values);
                }
                let inferred_type =
                    if number.is_whole { InferredType::Integer } else { InferredType::Float };
                (inferred_type, number.text == cell)
            }
            Spelling::Date(format) => {
                let Some(date) = dates::read(cell, format) else { return false };
                if is_compared {
                    date.time.hash(&mut self.values);
                }
                (InferredType::Time(date.time_properties()), date.is_plain)
            }
        };
        self.inferred_type = self.inferred_type.widen(inferred_type);
        self.is_plain &= is_plain;
        true
    }
}

pub(super) fn is_boolean(cell: &str) -> bool {
    cell.eq_ignore_ascii_case("true") || cell.eq_ignore_ascii_case("false")
}
