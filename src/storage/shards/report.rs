//! What a job that answers a question sends back, in a form that can cross a network.
//!
//! For each wave, it sends any colors that are new to the client, then a [`WaveReport`], and then the
//! wave's totals in chunks.

use datafusion::arrow::array::ArrayRef;
use datafusion::common::DataFusionError;

use crate::query::in_shards::{PackedTotals, Wave};
use crate::query::{Decline, KeyValues};
use crate::stored::{LoadError, LoadResult, Reader, Stored, Writer, stored};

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
    /// The task failed, with this message. The client runs a job again if its stream of rows fails,
    /// since an executor may have been lost. So an error that would only recur is sent as a row.
    Failed(String),
}

/// The colors that have been added to a numbering since the client last heard of it.
pub(super) struct NewColors {
    /// The id of the numbering.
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

/// What the receiver has to know of a wave before it can use its totals.
pub(super) struct WaveReport {
    pub(super) id: u64,
    /// The id of the numbering that its colors are in.
    pub(super) numbering: u64,
    /// The values of the cells' keys. The wave's totals refer to these by number.
    pub(super) cell_keys: KeyValues,
    /// The rows of the question's input that have a match in the wave's shards, if the question needs
    /// to know.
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
    /// The report that stands for an error of the task.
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
