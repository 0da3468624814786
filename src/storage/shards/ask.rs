//! Having the shards of an index answer a question, in this process or on a cluster.
//!
//! Only the shards that the question may have rows in are asked. If they are all in this process's
//! memory at once, their totals are measured as they are found. Otherwise each wave reports its totals,
//! and those are [added up](super::merge) first.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::{Result, exec_err};
use parking_lot::Mutex;

use super::blocks::SpillableBlocks;
use super::cluster::{Cluster, JobEnding};
use super::exec::ShardJobTable;
use super::job::{ShardJob, Work};
use super::merge::{Renumbering, TotalsMerger};
use super::message::messages;
use super::numbering::ColorNumbering;
use super::options::ShardOptions;
use super::remote_colors::RemoteColors;
use super::report::Report;
use super::set::Shards;
use super::shard::ShardRef;
use super::waves::Waves;
use crate::lookup::Definition;
use crate::query::Decline;
use crate::query::in_shards::{Answers, Question, ShardedQuery, measure_groups};
use crate::runtime::CancelToken;

/// How many times a job is run before the loss of its rows is an error.
const MAX_ATTEMPTS: usize = 3;

/// What answering took, for `EXPLAIN ANALYZE`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ShardEffort {
    /// The shards that were read from their files.
    pub(crate) loads: usize,
    pub(crate) waves: usize,
    /// The jobs that were sent to a cluster.
    pub(crate) jobs: usize,
    /// The bytes of packed totals that had to wait for other waves.
    pub(crate) totals_bytes: usize,
    /// The part of `totals_bytes` that waited on disk.
    pub(crate) spilled_bytes: usize,
}

/// Answers a query from shards, and returns its rows. `shards_of` gives the shards of each of its
/// indexes. This blocks its thread.
///
/// The error may be a [`Decline`], which means that a scan has to answer the query instead.
pub(crate) fn ask_shards(
    query: &ShardedQuery,
    shards_of: impl Fn(&Arc<Definition>) -> Result<Arc<Shards>>,
    effort: &mut ShardEffort,
    cancel: &CancelToken,
) -> Result<Vec<RecordBatch>> {
    let mut answers = Vec::new();
    for question in query.questions()? {
        let shards = shards_of(question.index())?;
        let (touched, rows) = shards.touched_by(&question, cancel)?;
        let question = question.with_mean_shard_rows(rows / touched.len().max(1));
        let cluster = ShardOptions::of(&question.query.options).cluster;
        let cluster =
            cluster.filter(|cluster| !touched.is_empty() && cluster.can_answer(&question));
        let mut asker = Asker { question: &question, shards: &shards, effort, cancel };
        answers.push(match cluster {
            Some(cluster) => asker.ask_cluster(&*cluster, &touched)?,
            None => asker.ask_here(touched)?,
        });
    }
    query.rows(answers)
}

/// Puts one question to the shards of its index.
struct Asker<'a> {
    question: &'a Question,
    shards: &'a Shards,
    effort: &'a mut ShardEffort,
    cancel: &'a CancelToken,
}

impl Asker<'_> {
    /// Asks the `touched` shards in this process.
    fn ask_here(&mut self, touched: Vec<&ShardRef>) -> Result<Answers> {
        let Self { question, shards, cancel, .. } = *self;
        let mut waves = Waves::new(question, touched, &shards.cache)?;
        let first = waves.next(cancel)?;
        if waves.is_done() {
            self.effort.loads += first.loaded.loads;
            self.effort.waves += 1;
            let chunks = measure_groups(question, &first.wave, cancel)?;
            let answers = first.wave.into_answers(chunks);
            return self.with_colors(answers, &waves.numbering);
        }

        let receiver = Mutex::new(self.receiver(None)?);
        waves.send_totals(first, None, cancel, &|report| receiver.lock().receive(report))?;
        let merger = receiver.into_inner().merger;
        self.measure(merger, &Renumbering::identity(&waves.numbering), &waves.numbering)
    }

    /// Asks the `touched` shards by a job on the cluster. If some of its rows are lost, the job is run
    /// again from the start.
    fn ask_cluster(&mut self, cluster: &dyn Cluster, touched: &[&ShardRef]) -> Result<Answers> {
        let Self { question, shards, cancel, .. } = *self;
        let mut attempts = 0;
        let (merger, colors) = loop {
            let mut colors = shards.remote_colors.get(question.index(), &shards.cache.pool)?;
            let known_colors = colors.known_lengths();
            let job = ShardJob {
                definition: Arc::clone(question.index()),
                shards: touched.iter().copied().cloned().collect(),
                work: Work::FindTotals { question: Box::new(question.clone()), known_colors },
            };
            let job = ShardJobTable::new(job, Arc::clone(&shards.cache));
            self.effort.jobs += 1;
            let mut receiver = self.receiver(Some(&mut colors))?;
            let ending = cluster.run(job, &question.query.options, cancel, &mut |rows| {
                messages(&rows).try_for_each(|report| receiver.receive(report?))
            });
            attempts += 1;
            match ending.inspect_err(|_| shards.remote_colors.forget())? {
                JobEnding::Finished => break (receiver.merger, colors),
                JobEnding::Interrupted(error) if attempts == MAX_ATTEMPTS => return Err(error),
                JobEnding::Interrupted(error) => {
                    log::debug!("a job on shards is run again: {error}")
                }
            }
        };
        shards.remote_colors.set(colors.clone());
        self.measure(merger, &colors.renumbering(), &colors.own)
    }

    fn receiver<'r>(
        &'r mut self,
        colors: Option<&'r mut RemoteColors>,
    ) -> Result<ReportReceiver<'r>> {
        let blocks = SpillableBlocks::new(&self.shards.runtime, self.shards.cache.limit);
        Ok(ReportReceiver {
            merger: TotalsMerger::new(self.question, blocks)?,
            colors,
            effort: self.effort,
        })
    }

    /// Measures the groups once every wave has reported. `numbering` is the one that `renumbering`
    /// leads to.
    fn measure(
        &mut self,
        merger: TotalsMerger,
        renumbering: &Renumbering,
        numbering: &ColorNumbering,
    ) -> Result<Answers> {
        self.effort.totals_bytes += merger.blocks.bytes();
        self.effort.spilled_bytes += merger.blocks.spilled_bytes();
        self.with_colors(merger.measure(self.question, renumbering, self.cancel)?, numbering)
    }

    /// Adds the values of the colors, if the answer has a row for each.
    fn with_colors(&self, answers: Answers, numbering: &ColorNumbering) -> Result<Answers> {
        let colors = self.question.query.is_by_color().then(|| numbering.values()).transpose()?;
        Ok(Answers { colors, ..answers })
    }
}

/// Takes in the reports of one run of a job.
struct ReportReceiver<'a> {
    merger: TotalsMerger,
    /// What the client knows of the executors' colors. It is `None` where the waves run in this
    /// process, and so report no colors.
    colors: Option<&'a mut RemoteColors>,
    effort: &'a mut ShardEffort,
}

impl ReportReceiver<'_> {
    fn receive(&mut self, report: Report) -> Result<()> {
        match report {
            Report::Colors(new) => self.colors.as_mut().map_or(Ok(()), |colors| colors.learn(new)),
            Report::Wave(wave) => {
                self.effort.loads += wave.loads;
                self.effort.waves += 1;
                self.merger.add_wave(wave)
            }
            Report::Totals(wave, totals) => self.merger.add_totals(wave, totals),
            Report::Declined(reason) => Err(Decline::Unfit(reason).into_error()),
            Report::Failed(message) => exec_err!("{message}"),
        }
    }
}
