//! The note on a column that was read as text, but may have been meant as numbers or dates.
//!
//! One odd cell, such as `n/a`, makes a whole column of a file text. A later error would only say
//! that the column is text, and leave the user to search for the cell. So the reader puts a note
//! that names the cell in the metadata of the column's field, which follows the column through
//! aliases, views and copies. Code that cannot use the text quotes that note.

use datafusion::arrow::datatypes::Field;

use super::encoding::plain_type;

const NOTE_KEY: &str = "range_entropy.odd_text";
const DOUBT_KEY: &str = "range_entropy.doubt";

/// The words with which a note starts its last remedy, which is to declare the column as text. That
/// is no help where numbers are needed, so [`OddText::note_for_numbers`] cuts the note off there.
pub(crate) const TEXT_REMEDY: &str = ", or say that text is meant with";

/// How much is wrong with treating a column as text.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum TextCause {
    /// Many cells are no numbers or dates, so text is likely meant.
    Slight,
    /// JSON has every number in quotes, so a cast gives them all.
    OfQuotes,
    /// Few cells are odd, and the others have the order as text that they would have as values.
    OfOddCells,
    /// Few cells are odd, and as text the others are out of order too, as `10` before `9` is.
    OfOrder,
}

impl TextCause {
    const ALL: [Self; 4] = [Self::Slight, Self::OfQuotes, Self::OfOddCells, Self::OfOrder];

    fn name(self) -> &'static str {
        match self {
            Self::Slight => "slight",
            Self::OfQuotes => "quotes",
            Self::OfOddCells => "odd cells",
            Self::OfOrder => "order",
        }
    }
}

/// Why a column is text.
#[derive(Clone, Copy)]
pub(crate) struct OddText<'a> {
    /// A whole message, which names the cell, its line, and the options that settle it.
    pub(crate) note: &'a str,
    pub(crate) doubt: TextCause,
}

impl<'a> OddText<'a> {
    /// The note of a field, if it has one. A cast to a number keeps the metadata, so a note is
    /// ignored once the field is no longer text.
    pub(crate) fn of(field: &'a Field) -> Option<Self> {
        let note =
            field.metadata().get(NOTE_KEY).filter(|_| plain_type(field.data_type()).is_string())?;
        let name = field.metadata().get(DOUBT_KEY)?;
        Some(Self { note, doubt: TextCause::ALL.into_iter().find(|doubt| doubt.name() == name)? })
    }

    /// The note without its remedy of declaring the column as text, for a use that needs numbers.
    pub(crate) fn note_for_numbers(self) -> &'a str {
        self.note.rsplit_once(TEXT_REMEDY).map_or(self.note, |(before, _)| before)
    }

    /// The note of a field whose cells are nearly all numbers or dates. Such a column is refused as
    /// a coordinate, since the user would not expect it to be ordered as text.
    pub(crate) fn of_nearly_typed(field: &'a Field) -> Option<Self> {
        Self::of(field).filter(|odd| odd.doubt != TextCause::Slight)
    }

    /// Returns the field with this note in its metadata.
    #[cfg(feature = "cli")]
    pub(crate) fn put_on(self, mut field: Field) -> Field {
        field.metadata_mut().insert(NOTE_KEY.to_owned(), self.note.to_owned());
        field.metadata_mut().insert(DOUBT_KEY.to_owned(), self.doubt.name().to_owned());
        field
    }
}
