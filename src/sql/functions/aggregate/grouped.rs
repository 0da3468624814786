//! One entropy per group.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, Float64Array, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::common::{Result, resources_err};
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};

use super::color_amounts::{ArgumentReader, ColorAmounts};
use super::row_log::{LogEntry, RowLog, by_group};
use crate::columns::Palette;
use crate::measure::{Amount, Order, Sums};

/// The groups share one palette, so a color's value is stored once however many groups it is in.
#[derive(Debug)]
pub(super) struct EntropyGroupsAccumulator<A> {
    order: Order,
    reader: ArgumentReader,
    palette: Palette,
    log: RowLog<A>,
}

impl<A: Amount> EntropyGroupsAccumulator<A> {
    pub(super) fn new(order: Order, reader: ArgumentReader, palette: Palette) -> Self {
        Self { order, reader, palette, log: RowLog::default() }
    }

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
        let (numbers, colors) = self.palette.number(&rows.colors)?;
        (self.log.groups, self.log.colors) = (total_groups, colors);
        rows.for_each_amount(groups.zip(numbers), |(group, &color), amount| {
            self.log.push(group, color, amount)
        });
        self.log.compact_if_due();
        Ok(())
    }

    /// The entries of the groups to emit, and how many groups those are.
    fn take(&mut self, emit_to: EmitTo) -> (Vec<LogEntry<A>>, usize) {
        let groups = if let EmitTo::First(groups) = emit_to { groups } else { self.log.groups };
        (self.log.take(groups), groups)
    }

    /// Returns the palette's values, and keeps in it only those that a group still has.
    fn shrink_palette(&mut self) -> Result<ArrayRef> {
        let (values, entries) = (self.palette.take_values()?, self.log.entries());
        let numbers = self.palette.renumber(&values, entries.iter().map(|entry| entry.color))?;
        entries.iter_mut().zip(numbers).for_each(|(entry, color)| entry.color = color);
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
        match &rows.kept {
            Some(kept) => {
                self.add(&rows, kept.valid_indices().map(|row| groups[row]), total_groups)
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

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        let mut rows = self.reader.read(values, filter)?;
        let kept = rows.kept.take();
        Ok(rows.into_states(
            (0..values[0].len())
                .map(|row| usize::from(kept.as_ref().is_none_or(|kept| kept.is_valid(row)))),
        ))
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        let (entries, groups) = self.take(emit_to);
        let colors = UInt32Array::from_iter_values(entries.iter().map(|entry| entry.color));
        let colors = take(&self.shrink_palette()?, &colors, None)?;
        let amounts = entries.iter().map(|entry| entry.amount.pack()).collect();
        Ok(ColorAmounts::new(colors, amounts)
            .into_states(by_group(&entries, groups).map(<[_]>::len)))
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        let ((entries, groups), mut buffer) = (self.take(emit_to), Vec::new());
        let entropy = |entries: &[LogEntry<A>]| {
            let mut sums = Sums::new(self.order);
            A::add_all(entries.iter().map(|entry| entry.amount), &mut sums, &mut buffer);
            sums.entropy()
        };
        let entropies: Float64Array = by_group(&entries, groups).map(entropy).collect();
        // Sorted input is emitted as it goes, and its colors must not pile up.
        if self.palette.len() > 2 * self.log.entries().len() {
            self.shrink_palette()?;
        }
        Ok(Arc::new(entropies))
    }

    fn size(&self) -> usize {
        self.palette.bytes() + self.log.bytes()
    }
}
