//! Adding up the totals that several waves found for the same groups.
//!
//! Any wave may have any group, so nothing can be measured until all have reported. Until then their totals stay
//! packed, and only their places are sorted by group.

use std::ops::Range;
use std::sync::Arc;

use datafusion::common::{HashMap, Result, internal_datafusion_err};

use super::blocks::Blocks;
use super::report::WaveReport;
use crate::query::KeyNumbers;
use crate::query::in_shards::{
    Answers, GroupKey, GroupSource, PackedTotals, Question, Scratch, SelectionTotals,
    measure_groups, unpack,
};
use crate::runtime::CancelToken;

/// Gathers the reports of waves.
pub(super) struct Merger {
    pub(super) blocks: Blocks,
    cell_keys: KeyNumbers,
    /// For each wave by its id: the id of its numbering, and our number for each of its keys of the cells.
    waves: HashMap<u64, (u64, Vec<u32>)>,
    groups: HashMap<GroupKey, usize>,
    keys: Vec<GroupKey>,
    /// For each group, what each wave has of it.
    pieces: Vec<Vec<Piece>>,
    matched_rows: Vec<u32>,
}

/// Where the totals of one wave for one group are.
struct Piece {
    numbering: u64,
    block: usize,
    bytes: Range<usize>,
}

/// How to bring the colors of the waves into one numbering.
pub(super) struct Renumbering {
    /// For each of the waves' numberings by its id, the common number of each of its colors.
    pub(super) numbers: HashMap<u64, Arc<Vec<u32>>>,
    /// A number that is above all of those.
    pub(super) colors: usize,
}

impl Merger {
    pub(super) fn new(question: &Question, blocks: Blocks) -> Result<Self> {
        Ok(Self {
            blocks,
            cell_keys: question.query.cell_key_numbers()?,
            waves: HashMap::new(),
            groups: HashMap::new(),
            keys: vec![GroupKey::default()],
            pieces: vec![Vec::new()],
            matched_rows: Vec::new(),
        })
    }

    pub(super) fn add_wave(&mut self, wave: WaveReport) -> Result<()> {
        self.waves.insert(wave.id, (wave.numbering, self.cell_keys.renumber(&wave.cell_keys)?));
        self.matched_rows.extend(wave.matched_rows);
        Ok(())
    }

    pub(super) fn add_totals(&mut self, wave: u64, mut totals: PackedTotals) -> Result<()> {
        let wave = self.waves.get(&wave);
        let (numbering, cell_numbers) =
            wave.ok_or_else(|| internal_datafusion_err!("totals came before their wave"))?;
        let block = self.blocks.push(std::mem::take(&mut totals.bytes))?;
        let mut start = 0;
        for (&[input, cell], &end) in totals.keys().iter().zip(&totals.ends) {
            let group = if start == 0 && totals.starts_with_shared {
                0
            } else {
                let key = [input, cell_numbers[cell as usize]];
                *self.groups.entry(key).or_insert_with(|| {
                    self.keys.push(key);
                    self.pieces.push(Vec::new());
                    self.keys.len() - 1
                })
            };
            let bytes = std::mem::replace(&mut start, end as usize)..end as usize;
            self.pieces[group].push(Piece { numbering: *numbering, block, bytes });
        }
        Ok(())
    }

    /// Measures every group. The answers lack the values of the colors.
    pub(super) fn measure(
        self,
        question: &Question,
        renumbering: &Renumbering,
        cancel: &CancelToken,
    ) -> Result<Answers> {
        let bytes_of = |pieces: &Vec<Piece>| pieces.iter().map(|piece| piece.bytes.len()).sum();
        let source = MergedGroups {
            blocks: &self.blocks,
            keys: &self.keys,
            pieces: &self.pieces,
            renumbering,
            entries: self.pieces.iter().map(bytes_of).collect(),
            selections: question.query.selections.len(),
        };
        let chunks = measure_groups(question, &source, cancel)?;
        let cell_keys = self.cell_keys.finish()?;
        Ok(Answers { chunks, cell_keys, colors: None, matched_rows: self.matched_rows })
    }
}

/// The groups of all the waves together.
struct MergedGroups<'a> {
    blocks: &'a Blocks,
    keys: &'a [GroupKey],
    pieces: &'a [Vec<Piece>],
    renumbering: &'a Renumbering,
    entries: Vec<usize>,
    selections: usize,
}

impl GroupSource for MergedGroups<'_> {
    fn keys(&self) -> &[GroupKey] {
        self.keys
    }

    fn entries(&self) -> &[usize] {
        &self.entries
    }

    fn selections(&self) -> usize {
        self.selections
    }

    fn colors(&self) -> usize {
        self.renumbering.colors
    }

    fn read(
        &self,
        groups: Range<usize>,
        Scratch { totals, selections }: &mut Scratch,
        visit: &mut dyn FnMut(usize, &[SelectionTotals]),
    ) -> Result<()> {
        let mut buffers = Vec::new();
        for group in groups {
            let pieces = &self.pieces[group];
            buffers.resize_with(pieces.len().max(buffers.len()), Vec::new);
            let mut unread = Vec::with_capacity(pieces.len());
            for (piece, buffer) in pieces.iter().zip(&mut buffers) {
                let numbers = self.renumbering.numbers.get(&piece.numbering);
                let bytes = self.blocks.read(piece.block, piece.bytes.clone(), buffer)?;
                unread.push((bytes, numbers.map_or(&[][..], |numbers| numbers)));
            }
            for found in &mut *selections {
                found.clear_counts();
                for (bytes, numbers) in &mut unread {
                    unpack(bytes, numbers, totals, found)?;
                }
                totals.move_to(&mut found.colors);
            }
            visit(group, selections);
        }
        Ok(())
    }
}
