//! Why a query is left to the scan.

use std::fmt;

use datafusion::common::DataFusionError;

/// A reason, in words that `EXPLAIN` can show to the user.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Decline {
    /// No index can give the scan's answer.
    Unfit(String),
    /// An index could, but would take longer.
    Slower,
}

impl Decline {
    pub(crate) fn unfit(reason: impl Into<String>) -> Self {
        Self::Unfit(reason.into())
    }

    /// Wraps this reason in an error. Shards are read only while a query runs, so an error is the
    /// only way in which they can decline it.
    pub(crate) fn into_error(self) -> DataFusionError {
        DataFusionError::External(Box::new(DeclinedByShards(self)))
    }

    /// The reason that an error from [`Self::into_error`] carries.
    pub(crate) fn in_error(error: &DataFusionError) -> Option<&Self> {
        let DataFusionError::External(cause) = error.find_root() else { return None };
        cause.downcast_ref().map(|DeclinedByShards(decline)| decline)
    }
}

/// The error of shards that decline a query. An aggregate catches it, and scans instead. The user
/// sees it only from a lookup for each row, which has no scan to fall back on.
#[derive(Debug)]
struct DeclinedByShards(Decline);

impl fmt::Display for DeclinedByShards {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "shards cannot look up a box for each row, since {}: write an aggregate over a LEFT JOIN, which can be scanned",
            self.0
        )
    }
}

impl std::error::Error for DeclinedByShards {}

/// An expression can fail on a value that no row of the answer has. Only the scan can tell, so it is left
/// to give the answer or the error.
impl From<DataFusionError> for Decline {
    fn from(error: DataFusionError) -> Self {
        let message = error.strip_backtrace();
        let first_line = message.lines().next().unwrap_or_default();
        Self::Unfit(format!("an expression fails on a value in the index: {first_line}"))
    }
}

impl From<datafusion::arrow::error::ArrowError> for Decline {
    fn from(error: datafusion::arrow::error::ArrowError) -> Self {
        DataFusionError::from(error).into()
    }
}

impl fmt::Display for Decline {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unfit(reason) => f.write_str(reason),
            Self::Slower => {
                f.write_str("the query falls into so many small boxes that a scan is quicker")
            }
        }
    }
}
