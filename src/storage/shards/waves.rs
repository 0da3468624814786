//! Putting a question to some shards in this process.
//!
//! The shards may not all fit in memory. So they are taken in *waves*: as many as fit are loaded and
//! give their totals, and then make way for the next. Each shard is loaded at most once for a question.

use std::sync::Arc;

use datafusion::common::Result;

use super::cache::{LoadedWave, ShardCache, is_out_of_memory};
use super::loaded::LoadedShard;
use super::numbering::{ColorNumbering, unique_id};
use super::report::{NewColors, Report, WaveReport};
use super::shard::ShardRef;
use crate::query::in_shards::{NumberedShard, PackedTotals, Question, Wave};
use crate::runtime::CancelToken;

/// The shards that have yet to answer a question.
pub(super) struct Waves<'a> {
    question: &'a Question,
    cache: &'a ShardCache,
    waiting: Vec<&'a ShardRef>,
    /// The most shards in a wave. It is lowered if their boxes do not fit in memory together.
    most_shards: usize,
    /// The numbering that all the waves give their colors in.
    pub(super) numbering: Arc<ColorNumbering>,
}

/// A question's boxes in one wave of shards, with the handles that keep those shards in the cache.
pub(super) struct HeldWave<'a> {
    pub(super) wave: Wave,
    pub(super) loaded: LoadedWave<'a>,
}

impl<'a> Waves<'a> {
    pub(super) fn new(
        question: &'a Question,
        shards: Vec<&'a ShardRef>,
        cache: &'a ShardCache,
    ) -> Result<Self> {
        let numbering = cache.numbering(question.index())?;
        Ok(Self { question, cache, waiting: shards, most_shards: usize::MAX, numbering })
    }

    pub(super) fn is_done(&self) -> bool {
        self.waiting.is_empty()
    }

    /// Loads the next wave, and finds the question's boxes in it. The wave before must have been
    /// dropped, so that its shards can make room.
    pub(super) fn next(&mut self, cancel: &CancelToken) -> Result<HeldWave<'a>> {
        let definition = self.question.index();
        let mut loaded =
            self.cache.next_wave(&mut self.waiting, self.most_shards, definition, cancel)?;
        loop {
            // Shards beyond the limit go back to waiting. They stay in the cache, and so come first in
            // the next wave.
            let excess = loaded.shards.drain(self.most_shards.min(loaded.shards.len())..);
            self.waiting.extend(excess.map(|(shard, _)| shard));
            match self.find_boxes(&loaded, cancel) {
                Err(error) if is_out_of_memory(&error) && loaded.shards.len() > 1 => {
                    self.most_shards = loaded.shards.len() / 2;
                }
                wave => return Ok(HeldWave { wave: wave?, loaded }),
            }
        }
    }

    /// Numbers the colors of the loaded shards if the question needs them, and finds its boxes in each
    /// shard.
    fn find_boxes(&self, loaded: &LoadedWave, cancel: &CancelToken) -> Result<Wave> {
        let needs_colors = self.question.needs_colors();
        let numbered = |(_, shard): &(_, Arc<LoadedShard>)| {
            cancel.check();
            let numbers =
                if needs_colors { shard.numbers_in(&self.numbering)? } else { Arc::default() };
            Ok(NumberedShard { index: Arc::clone(&shard.index), numbers })
        };
        let shards = loaded.shards.iter().map(numbered).collect::<Result<_>>();
        let shards = shards.inspect_err(|_| self.cache.forget_numbering(&self.numbering))?;
        let colors = if needs_colors { self.numbering.len() } else { 0 };
        Wave::new(self.question, shards, colors, cancel)
    }

    /// Sends the totals of `first`, and then those of every wave that is left.
    ///
    /// A receiver on another machine also needs the values of the colors. `known_colors` is how many of
    /// them it has already, and the rest are sent ahead of the totals. It is `None` for a receiver in
    /// this process.
    pub(super) fn send_totals(
        &mut self,
        first: HeldWave<'a>,
        mut known_colors: Option<usize>,
        cancel: &CancelToken,
        send: &(dyn Fn(Report) -> Result<()> + Sync),
    ) -> Result<()> {
        let numbering = self.numbering.id;
        let mut held = first;
        loop {
            if let Some(known) = known_colors.as_mut().filter(|_| self.question.needs_colors()) {
                let values = self.numbering.values_from(*known)?;
                let first = *known;
                *known += values.len();
                send(Report::Colors(NewColors { numbering, first, values }))?;
            }
            let wave_id = unique_id();
            send(Report::Wave(WaveReport::new(wave_id, numbering, &held.wave, held.loaded.loads)))?;
            PackedTotals::of_each_chunk(&held.wave, cancel, |totals| {
                send(Report::Totals(wave_id, totals))
            })?;
            drop(held);
            if self.is_done() {
                return Ok(());
            }
            held = self.next(cancel)?;
        }
    }
}
