//! The accumulator for `GROUP BY`, which computes the answers of all groups together.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, Float64Array, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::common::{Result, resources_err};
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};

use super::color_amounts::ColorAmounts;
use super::reader::ArgumentReader;
use super::row_log::{LogEntry, RowLog, by_group};
use super::slots::Slots;
use crate::measure::{Amount, Statistic, StatisticBuffers};

/// Keeps the total of each color in each group in a [`RowLog`], and costs the time and space that the
/// log does. `A` is a count of rows, or a sum of weights.
///
/// What the log calls a color is a slot here. The groups share their slots, so a color's value is stored
/// once however many groups it is in.
#[derive(Debug)]
pub(super) struct EntropyGroupsAccumulator<A> {
    statistic: Statistic,
    reader: ArgumentReader,
    slots: Slots,
    log: RowLog<A>,
}

impl<A: Amount> EntropyGroupsAccumulator<A> {
    pub(super) fn new(statistic: Statistic, reader: ArgumentReader, slots: Slots) -> Self {
        Self { statistic, reader, slots, log: RowLog::default() }
    }

    /// Adds each of `rows` to the group that `groups` gives for it.
    fn add(
        &mut self,
        rows: &ColorAmounts,
        groups: impl Iterator<Item = usize>,
        total_groups: usize,
    ) -> Result<()> {
        if total_groups.max(self.log.entries().len() + rows.colors.len()) >= u32::MAX as usize {
            return resources_err!(
                "entropy takes under {} groups, and pairs of a group and a color, at once: set a memory limit, so that they spill",
                u32::MAX
            );
        }
        let (numbers, colors) = self.slots.number(&rows.colors)?;
        self.log.groups = total_groups;
        self.log.colors = colors;
        rows.for_each_amount(groups.zip(numbers), |(group, &color), amount| {
            self.log.push(group, color, amount)
        });
        self.log.compact_if_due();
        Ok(())
    }

    /// Takes the groups to emit out of the log, and returns their entries and how many groups they are.
    fn take(&mut self, emit_to: EmitTo) -> (Vec<LogEntry<A>>, usize) {
        let groups = match emit_to {
            EmitTo::First(groups) => groups,
            EmitTo::All => self.log.groups,
        };
        (self.log.take(groups), groups)
    }

    /// Keeps only the slots of the colors that are still in the log, and numbers them anew. Returns the
    /// values that they had before, by their old numbers.
    fn shrink_slots(&mut self) -> Result<ArrayRef> {
        let values = self.slots.take_values()?;
        let entries = self.log.entries();
        let numbers = self.slots.renumber(&values, entries.iter().map(|entry| entry.color))?;
        for (entry, color) in entries.iter_mut().zip(numbers) {
            entry.color = color;
        }
        Ok(values)
    }
}

impl<A: Amount> GroupsAccumulator for EntropyGroupsAccumulator<A> {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        total_groups: usize,
    ) -> Result<()> {
        let rows = self.reader.read(values, filter)?;
        match &rows.origins {
            Some(origins) => {
                self.add(&rows, origins.iter().map(|&row| groups[row as usize]), total_groups)
            }
            None => self.add(&rows, groups.iter().copied(), total_groups),
        }
    }

    fn merge_batch(
        &mut self,
        states: &[ArrayRef],
        groups: &[usize],
        total_groups: usize,
    ) -> Result<()> {
        let (rows, offsets) = ColorAmounts::from_states(states);
        let groups = groups
            .iter()
            .zip(offsets.lengths())
            .flat_map(|(&group, entries)| std::iter::repeat_n(group, entries));
        self.add(&rows, groups, total_groups)
    }

    /// Makes each row a state of its own, which is empty if the row does not count.
    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        let rows = self.reader.read(values, filter)?;
        let mut lengths = vec![usize::from(rows.origins.is_none()); values[0].len()];
        for &row in rows.origins.iter().flatten() {
            lengths[row as usize] += 1;
        }
        Ok(rows.into_states(lengths))
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        let (entries, groups) = self.take(emit_to);
        let colors = UInt32Array::from_iter_values(entries.iter().map(|entry| entry.color));
        let colors = take(&self.shrink_slots()?, &colors, None)?;
        let amounts = entries.iter().map(|entry| entry.amount.pack()).collect();
        Ok(ColorAmounts::new(colors, amounts)
            .into_states(by_group(&entries, groups).map(<[_]>::len)))
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        let (entries, groups) = self.take(emit_to);
        let mut buffers = StatisticBuffers::default();
        let answer = |entries: &[LogEntry<A>]| {
            let slots = entries.iter().map(|entry| (entry.color as usize, entry.amount));
            self.statistic.of(slots, &mut buffers)
        };
        let answers: Float64Array = by_group(&entries, groups).map(answer).collect();
        // With sorted input, groups are emitted as they end. The colors of those groups must not pile
        // up.
        if self.slots.len() > 2 * self.log.entries().len() {
            self.shrink_slots()?;
        }
        Ok(Arc::new(answers))
    }

    fn size(&self) -> usize {
        self.slots.bytes() + self.log.bytes()
    }
}
