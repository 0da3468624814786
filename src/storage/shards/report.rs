//! What a job says of its work, in a form that can cross a network.

use datafusion::arrow::array::ArrayRef;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err, exec_err};

use crate::query::in_shards::{PackedTotals, Wave};
use crate::query::{Decline, KeyValues};
use crate::stored::{CURRENT_VERSION, LoadError, LoadResult, Reader, Stored, Writer, stored};

/// One message of a task that answers a question.
pub(super) enum Report {
    /// Colors that the task's process has numbered, and that the client does not know of yet.
    Colors(NewColors),
    /// A wave has begun. This comes before its totals.
    Wave(WaveReport),
    /// Some totals of the wave that has this id.
    Totals(u64, PackedTotals),
    /// The question has to be left to a scan, for this reason.
    Declined(String),
    /// The task failed, with this message. Sent as a row, it cannot be taken for the loss of an executor.
    Failed(String),
}

/// The last colors of a numbering.
pub(super) struct NewColors {
    pub(super) numbering: u64,
    /// The number of the first of `values`.
    pub(super) first: usize,
    pub(super) values: ArrayRef,
}

stored! {
    NewColors {
        1 => numbering: u64,
        2 => first: usize,
        3 => values: ArrayRef,
    }
}

/// All that a wave has to say beside its totals.
pub(super) struct WaveReport {
    pub(super) id: u64,
    /// The id of the numbering that its colors are in.
    pub(super) numbering: u64,
    pub(super) cell_keys: KeyValues,
    pub(super) matched_rows: Vec<u32>,
    /// How many of its shards had to be read from their files.
    pub(super) loads: usize,
}

stored! {
    WaveReport {
        1 => id: u64,
        2 => numbering: u64,
        3 => cell_keys: KeyValues,
        4 => matched_rows: Vec<u32>,
        5 => loads: usize,
    }
}

impl WaveReport {
    pub(super) fn new(id: u64, numbering: u64, wave: &Wave, loads: usize) -> Self {
        let cell_keys = wave.cell_keys.clone();
        Self { id, numbering, cell_keys, matched_rows: wave.matched_rows.clone(), loads }
    }
}

impl Report {
    pub(super) fn of_error(error: &DataFusionError) -> Self {
        if let Some(decline) = Decline::in_error(error) {
            return Self::Declined(decline.to_string());
        }
        let message = error.strip_backtrace();
        Self::Failed(message.strip_prefix("Execution error: ").unwrap_or(&message).to_owned())
    }
}

impl Stored for Report {
    fn store<'a>(&'a self, to: &mut Writer<'a>) {
        match self {
            Self::Colors(colors) => {
                to.tag(0);
                colors.store(to);
            }
            Self::Wave(wave) => {
                to.tag(1);
                wave.store(to);
            }
            Self::Totals(wave, totals) => {
                to.tag(2);
                wave.store(to);
                totals.store(to);
            }
            Self::Declined(reason) => {
                to.tag(3);
                reason.store(to);
            }
            Self::Failed(message) => {
                to.tag(4);
                message.store(to);
            }
        }
    }

    fn load(from: &mut Reader) -> LoadResult<Self> {
        Ok(match from.read::<u8>()? {
            0 => Self::Colors(from.read()?),
            1 => Self::Wave(from.read()?),
            2 => Self::Totals(from.read()?, from.read()?),
            3 => Self::Declined(from.read()?),
            4 => Self::Failed(from.read()?),
            _ => return Err(LoadError::Malformed),
        })
    }
}

/// A value as the bytes of a message: the length of an outline, the outline, and its long arrays.
///
/// The bytes are made as those of a saved index are, but they are never kept. Only the same release reads them,
/// so they are free to change.
pub(super) fn to_message(value: &impl Stored) -> Result<Vec<u8>> {
    let Writer { outline, arrays, failure } = Writer::of(value);
    if let Some(failure) = failure {
        return exec_err!("work on shards cannot be put in a message: {failure}");
    }
    let length = (outline.len() as u64).to_le_bytes();
    Ok([&[&length[..], &outline], &arrays[..]].concat().concat())
}

/// Reads what [`to_message`] wrote.
pub(super) fn from_message<T: Stored>(bytes: &[u8]) -> Result<T> {
    let parts = bytes
        .split_first_chunk()
        .and_then(|(length, rest)| rest.split_at_checked(u64::from_le_bytes(*length) as usize));
    let value = parts.and_then(|(outline, arrays)| {
        Reader::whole(CURRENT_VERSION, outline, &arrays, 0..arrays.len() as u64).ok()
    });
    value.ok_or_else(|| {
        exec_datafusion_err!(
            "a message cannot be decoded: run the same release on the client, the scheduler and the executors"
        )
    })
}
