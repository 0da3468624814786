//! The types that cells can show a column to have, and how two of them combine.

use datafusion::arrow::datatypes::{DataType, TimeUnit};

/// The narrowest type that holds some cells. Integers widen to floats, and dates to timestamps, while any
/// other mix widens to text.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum InferredType {
    /// No cell has had a value.
    #[default]
    Empty,
    Boolean,
    Integer,
    Float,
    Time(TimeProperties),
    Text,
}

/// What the dates and timestamps of a column have shown, as far as that decides its Arrow type.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct TimeProperties {
    /// The most digits after the seconds, or `None` if all are dates alone.
    pub(super) fraction_digits: Option<usize>,
    /// Whether any names its offset from UTC.
    pub(super) has_offset: bool,
    /// Whether any names no offset.
    pub(super) lacks_offset: bool,
    /// Whether any is too far from 1970 to be counted in nanoseconds.
    pub(super) overflows_nanoseconds: bool,
}

impl InferredType {
    /// The narrowest type that holds the cells of both types.
    #[inline]
    pub(super) fn widen(self, other: Self) -> Self {
        match (self, other) {
            (Self::Empty, only) | (only, Self::Empty) => only,
            (Self::Integer, Self::Integer) => Self::Integer,
            (Self::Integer | Self::Float, Self::Integer | Self::Float) => Self::Float,
            (Self::Boolean, Self::Boolean) => Self::Boolean,
            (Self::Time(a), Self::Time(b)) => Self::Time(TimeProperties {
                fraction_digits: a.fraction_digits.max(b.fraction_digits),
                has_offset: a.has_offset || b.has_offset,
                lacks_offset: a.lacks_offset || b.lacks_offset,
                overflows_nanoseconds: a.overflows_nanoseconds || b.overflows_nanoseconds,
            }),
            _ => Self::Text,
        }
    }

    /// Whether it is a type of numbers, dates or times.
    pub(super) fn is_ordered(self) -> bool {
        matches!(self, Self::Integer | Self::Float | Self::Time(_))
    }

    /// The Arrow type of a column of such cells.
    pub(super) fn data_type(self) -> DataType {
        match self {
            Self::Boolean => DataType::Boolean,
            Self::Integer => DataType::Int64,
            Self::Float => DataType::Float64,
            Self::Time(TimeProperties { fraction_digits: None, .. }) => DataType::Date32,
            Self::Time(TimeProperties {
                fraction_digits: Some(digits),
                has_offset,
                overflows_nanoseconds,
                ..
            }) => {
                let unit = match digits {
                    0 => TimeUnit::Second,
                    1..=3 => TimeUnit::Millisecond,
                    7.. if !overflows_nanoseconds => TimeUnit::Nanosecond,
                    _ => TimeUnit::Microsecond,
                };
                DataType::Timestamp(unit, has_offset.then(|| "UTC".into()))
            }
            Self::Empty | Self::Text => DataType::Utf8,
        }
    }
}
