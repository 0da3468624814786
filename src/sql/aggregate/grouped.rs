//! One entropy per group.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, Float64Array, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::common::Result;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use hashbrown::HashTable;

use super::rows::{Reader, Rows};
use crate::index::heap_bytes;
use crate::measure::{Amount, Order, Sums};
use crate::table::Palette;

/// The amount of each color in one group.
type Tally<A> = HashTable<(u32, A)>;

/// The groups share one palette, so a color's value is stored once however many groups it is in.
#[derive(Debug)]
pub(super) struct EntropyGroupsAccumulator<A> {
    order: Order,
    reader: Reader,
    palette: Palette,
    tallies: Vec<Tally<A>>,
    /// The heap memory of all tallies.
    tally_bytes: usize,
}

/// Color numbers are dense, so a multiplication spreads them well.
fn hash(color: u32) -> u64 {
    u64::from(color).wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(26)
}

impl<A: Amount> EntropyGroupsAccumulator<A> {
    pub(super) fn new(order: Order, reader: Reader, palette: Palette) -> Self {
        Self { order, reader, palette, tallies: Vec::new(), tally_bytes: 0 }
    }

    fn add(
        &mut self,
        rows: &Rows,
        groups: impl Iterator<Item = usize>,
        total_groups: usize,
    ) -> Result<()> {
        self.tallies.resize_with(total_groups, Tally::new);
        let (numbers, _) = self.palette.number(&rows.colors)?;
        rows.each(groups.zip(numbers), |(group, &color), amount| {
            let (tally, color) = (&mut self.tallies[group], color as u32);
            if let Some((_, total)) = tally.find_mut(hash(color), |entry| entry.0 == color) {
                return total.add(amount);
            }
            self.tally_bytes -= tally.allocation_size();
            tally
                .insert_unique(hash(color), (color, A::default()), |entry| hash(entry.0))
                .into_mut()
                .1
                .add(amount);
            self.tally_bytes += tally.allocation_size();
        });
        Ok(())
    }

    fn take(&mut self, emit_to: EmitTo) -> Vec<Tally<A>> {
        let tallies = emit_to.take_needed(&mut self.tallies);
        self.tally_bytes -= tallies.iter().map(Tally::allocation_size).sum::<usize>();
        tallies
    }

    /// Returns the palette's values, and keeps in it only those that a group still has.
    fn shrink_palette(&mut self) -> Result<ArrayRef> {
        let values = self.palette.take_values()?;
        let used = self.tallies.iter().flatten().map(|&(color, _)| color);
        let mut numbers = self.palette.renumber(&values, used)?.into_iter();
        self.tally_bytes = 0;
        for tally in &mut self.tallies {
            let mut renumbered = Tally::with_capacity(tally.len());
            for (&(_, amount), color) in tally.iter().zip(&mut numbers) {
                renumbered.insert_unique(hash(color), (color, amount), |entry| hash(entry.0));
            }
            self.tally_bytes += renumbered.allocation_size();
            *tally = renumbered;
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
        let (rows, offsets) = Rows::from_states(states);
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
        let tallies = self.take(emit_to);
        let (colors, amounts): (Vec<_>, Vec<_>) =
            tallies.iter().flatten().map(|&(color, amount)| (color, amount.pack())).unzip();
        let colors = take(&self.shrink_palette()?, &UInt32Array::from(colors), None)?;
        Ok(Rows::new(colors, amounts).into_states(tallies.iter().map(Tally::len)))
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        let mut buffer = Vec::new();
        let entropies: Float64Array = self
            .take(emit_to)
            .into_iter()
            .map(|tally| {
                let mut sums = Sums::new(self.order);
                A::add_all(tally.into_iter().map(|(_, amount)| amount), &mut sums, &mut buffer);
                sums.entropy()
            })
            .collect();
        // Sorted input is emitted as it goes, and its colors must not pile up.
        if self.palette.len() > 2 * self.tally_bytes / size_of::<(u32, A)>() {
            self.shrink_palette()?;
        }
        Ok(Arc::new(entropies))
    }

    fn size(&self) -> usize {
        self.palette.bytes() + heap_bytes(&self.tallies) + self.tally_bytes
    }
}
