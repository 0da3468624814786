//! What a cluster's client knows of the numbers that executors give the colors of an index.
//!
//! Each executor numbers colors in the order in which it meets them, so the totals of two executors
//! cannot be added by number. An executor therefore sends the value of each color once, and the client
//! keeps a table from that executor's numbers to its own. Later answers carry only numbers.

use std::sync::Arc;

use datafusion::common::{HashMap, Result, internal_err};
use datafusion::execution::memory_pool::MemoryPool;
use parking_lot::Mutex;

use super::merge::Renumbering;
use super::numbering::ColorNumbering;
use super::report::NewColors;
use crate::lookup::Definition;

/// An executor's numbering is forgotten once this many jobs have not used it, since that executor has
/// most likely ended.
const KEPT_JOBS: usize = 32;

/// The client's numbering, and a table that leads to it from each executor's. A job works on a copy,
/// which shares the arrays.
#[derive(Clone, Debug)]
pub(super) struct RemoteColors {
    pub(super) own: Arc<ColorNumbering>,
    /// Each executor's numbering, by its id.
    known: HashMap<u64, KnownNumbering>,
}

#[derive(Clone, Debug, Default)]
struct KnownNumbering {
    /// The client's number for each color that the executor has sent, by the executor's number.
    numbers: Arc<Vec<u32>>,
    /// How many jobs have ended since one used it.
    idle_jobs: usize,
}

/// Keeps the [`RemoteColors`] of an index between jobs.
#[derive(Debug, Default)]
pub(super) struct KeptColors(Mutex<Option<RemoteColors>>);

impl KeptColors {
    /// A copy for one job to use and add to. It is empty if nothing is kept.
    pub(super) fn get(
        &self,
        definition: &Definition,
        pool: &Arc<dyn MemoryPool>,
    ) -> Result<RemoteColors> {
        match self.0.lock().clone() {
            Some(colors) => Ok(colors),
            None => Ok(RemoteColors {
                own: ColorNumbering::new(definition, pool)?,
                known: HashMap::new(),
            }),
        }
    }

    /// Keeps what a job has learned. If two jobs ran at once, the last to end wins, and the colors that
    /// only the other learned are sent again when they are needed.
    pub(super) fn set(&self, mut colors: RemoteColors) {
        colors.known.values_mut().for_each(|known| known.idle_jobs += 1);
        colors.known.retain(|_, known| known.idle_jobs <= KEPT_JOBS);
        *self.0.lock() = Some(colors);
    }

    pub(super) fn forget(&self) {
        *self.0.lock() = None;
    }
}

impl RemoteColors {
    /// The id of each numbering, and how many of its colors need not be sent.
    pub(super) fn known_lengths(&self) -> Vec<(u64, usize)> {
        self.known.iter().map(|(&id, known)| (id, known.numbers.len())).collect()
    }

    /// Gives numbers of our own to the colors that an executor has sent.
    pub(super) fn learn(
        &mut self,
        NewColors { numbering, first, values }: NewColors,
    ) -> Result<()> {
        let known = self.known.entry(numbering).or_default();
        known.idle_jobs = 0;
        // Two tasks on one executor each send all the colors that the client lacked at the job's start,
        // so some may be known by now.
        let Some(repeated) = known.numbers.len().checked_sub(first) else {
            return internal_err!("an executor has left out some of its colors");
        };
        if repeated < values.len() {
            let numbers = self.own.number(&values.slice(repeated, values.len() - repeated))?;
            Arc::make_mut(&mut known.numbers).extend(numbers);
        }
        Ok(())
    }

    pub(super) fn renumbering(&self) -> Renumbering {
        let numbers = self.known.iter().map(|(&id, known)| (id, Arc::clone(&known.numbers)));
        Renumbering { numbers: numbers.collect(), colors: self.own.len() }
    }
}
