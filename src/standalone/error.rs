//! The error of an index that has no session.
//!
//! The rest of the crate reports DataFusion's errors, whose variants say little about the cause. So the
//! causes that a caller can act on are checked for first, and each gets a kind of its own.

use std::fmt;

use datafusion::common::{DataFusionError, SchemaError};

pub(super) type Result<T> = std::result::Result<T, Error>;

/// Why an [`EntropyIndex`](crate::EntropyIndex) could not do what was asked.
///
/// It displays as a message that names the cause and a remedy. To act on it, match its kind:
///
/// ```
/// # use std::sync::Arc;
/// # use datafusion::arrow::array::{ArrayRef, Int32Array, RecordBatch};
/// use datafusion_range_entropy::{EntropyIndex, ErrorKind, IndexSpec};
///
/// # let x: ArrayRef = Arc::new(Int32Array::from(vec![1]));
/// # let rows = RecordBatch::try_from_iter([("x", x)]).unwrap();
/// let error = EntropyIndex::build(IndexSpec::new("i", ["x"], ["colour"]), &[rows]).unwrap_err();
/// assert!(matches!(error.kind(), ErrorKind::UnknownColumn));
/// ```
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// The kinds of [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A name is not that of a column, or of a coordinate where it has to be one.
    UnknownColumn,
    /// A column or a bound has a type that does not fit its use.
    WrongType,
    /// An option, a bound or a weight has a value that is not allowed.
    InvalidValue,
    /// There is no file at a path.
    MissingFile,
    /// A file that is to be written exists, and may not be replaced.
    FileExists,
    /// A file cannot be read or written, or is not a whole saved index.
    File,
    /// The index was loaded without its rows, and needs them.
    MissingRows,
    /// The work does not fit in memory, or within `max_bytes`.
    OutOfMemory,
    /// The [`Monitor`](crate::Monitor) was cancelled.
    Cancelled,
    /// The fault is ours, or DataFusion's.
    Internal,
}

impl Error {
    /// What kind of thing went wrong.
    #[must_use]
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(super) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }

    pub(super) fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::InvalidValue, message)
    }

    pub(super) fn wrong_type(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::WrongType, message)
    }

    /// The error for a `name` that is not among the `known` names of some `role`, such as "column".
    pub(super) fn unknown<'a>(
        role: &str,
        name: &str,
        known: impl IntoIterator<Item = &'a String>,
    ) -> Self {
        let known: Vec<_> = known.into_iter().map(|known| format!("\"{known}\"")).collect();
        let message = format!("there is no {role} \"{name}\": use one of {}", known.join(", "));
        Self::new(ErrorKind::UnknownColumn, message)
    }

    /// An error from saving or loading, where all else has been checked.
    pub(super) fn of_file(error: DataFusionError) -> Self {
        match Self::from(error) {
            Self { kind: ErrorKind::InvalidValue, message } => Self::new(ErrorKind::File, message),
            other => other,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// Gives an error of DataFusion's the kind that is nearest to its cause.
impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Self {
        let kind = match error.find_root() {
            DataFusionError::SchemaError(cause, _)
                if matches!(**cause, SchemaError::FieldNotFound { .. }) =>
            {
                ErrorKind::UnknownColumn
            }
            DataFusionError::IoError(cause) if cause.kind() == std::io::ErrorKind::NotFound => {
                ErrorKind::MissingFile
            }
            DataFusionError::IoError(cause)
                if cause.kind() == std::io::ErrorKind::AlreadyExists =>
            {
                ErrorKind::FileExists
            }
            DataFusionError::IoError(_) | DataFusionError::ObjectStore(_) => ErrorKind::File,
            DataFusionError::ResourcesExhausted(_) => ErrorKind::OutOfMemory,
            DataFusionError::Internal(_) | DataFusionError::ExecutionJoin(_) => ErrorKind::Internal,
            _ => ErrorKind::InvalidValue,
        };
        Self::new(kind, error.message())
    }
}

impl From<datafusion::arrow::error::ArrowError> for Error {
    fn from(error: datafusion::arrow::error::ArrowError) -> Self {
        DataFusionError::from(error).into()
    }
}

impl From<Error> for DataFusionError {
    fn from(error: Error) -> Self {
        Self::External(Box::new(error))
    }
}
