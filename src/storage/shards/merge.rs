//! Adding up the totals that several waves found for the same groups.
//!
//! Any wave may have rows of any group, so nothing can be measured until all have reported. Until then
//! their totals stay packed as bytes, and each group only has a list of where its pieces are.

use std::ops::Range;
use std::sync::Arc;

use datafusion::common::{HashMap, Result, internal_datafusion_err};

use super::blocks::SpillableBlocks;
use super::numbering::ColorNumbering;
use super::report::WaveReport;
use crate::query::KeyNumbers;
use crate::query::in_shards::{
    Answers, GroupKey, GroupSource, PackedTotals, Question, Scratch, SelectionTotals,
    measure_groups, unpack,
};
use crate::runtime::CancelToken;

/// The number of the group that has the totals of the *shared selections*. Those are the same for every
/// other group, as one side of a divergence may be, and so are found only once.
const SHARED_GROUP: usize = 0;

/// Gathers the totals of all the waves of one question, and then measures its groups.
pub(super) struct TotalsMerger {
    /// The packed totals, with one block for each chunk that a wave sent.
    pub(super) blocks: SpillableBlocks,
    /// Numbers the keys of the cells across all the waves. Each wave has numbered them in its own way.
    cell_keys: KeyNumbers,
    /// The waves that have begun to report, by their ids.
    waves: HashMap<u64, KnownWave>,
    /// The number of the group that has each key.
    groups: HashMap<GroupKey, usize>,
    /// The key of each group, by its number.
    keys: Vec<GroupKey>,
    /// For each group, where the totals that each wave found for it are.
    pieces: Vec<Vec<Piece>>,
    /// The rows of the question's input that have a match in any wave.
    matched_rows: Vec<u32>,
}

/// What is needed to read the totals of one wave.
struct KnownWave {
    /// The id of the numbering that its colors are in.
    numbering: u64,
    /// For each of the wave's own keys of cells, its number in [`TotalsMerger::cell_keys`].
    cell_numbers: Vec<u32>,
}

/// Where the totals of one wave for one group are.
struct Piece {
    /// The id of the numbering that their colors are in.
    numbering: u64,
    block: usize,
    /// Their bytes within the block.
    bytes: Range<usize>,
}

/// How to bring the colors of the waves into one numbering.
pub(super) struct Renumbering {
    /// For each of the waves' numberings by its id, the common number of each of its colors.
    pub(super) numbers: HashMap<u64, Arc<Vec<u32>>>,
    /// How many common numbers there are.
    pub(super) colors: usize,
}

impl Renumbering {
    /// The renumbering for waves that all have their colors in `numbering`, which changes no number.
    pub(super) fn identity(numbering: &ColorNumbering) -> Self {
        let colors = numbering.len();
        let unchanged = Arc::new((0..colors as u32).collect());
        Self { numbers: [(numbering.id, unchanged)].into_iter().collect(), colors }
    }
}

impl TotalsMerger {
    pub(super) fn new(question: &Question, blocks: SpillableBlocks) -> Result<Self> {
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
        let cell_numbers = self.cell_keys.renumber(&wave.cell_keys)?;
        self.waves.insert(wave.id, KnownWave { numbering: wave.numbering, cell_numbers });
        self.matched_rows.extend(wave.matched_rows);
        Ok(())
    }

    /// Keeps a chunk of the totals of a wave, which [`Self::add_wave`] has been told of.
    pub(super) fn add_totals(&mut self, wave_id: u64, mut totals: PackedTotals) -> Result<()> {
        let wave = self.waves.get(&wave_id);
        let KnownWave { numbering, cell_numbers } =
            wave.ok_or_else(|| internal_datafusion_err!("totals came before their wave"))?;
        let block = self.blocks.push(std::mem::take(&mut totals.bytes))?;
        let mut start = 0;
        for (&[input, cell], &end) in totals.keys().iter().zip(&totals.ends) {
            let group = if start == 0 && totals.starts_with_shared {
                SHARED_GROUP
            } else {
                let key = [input, cell_numbers[cell as usize]];
                *self.groups.entry(key).or_insert_with(|| {
                    self.keys.push(key);
                    self.pieces.push(Vec::new());
                    self.keys.len() - 1
                })
            };
            let bytes = start..end as usize;
            start = bytes.end;
            self.pieces[group].push(Piece { numbering: *numbering, block, bytes });
        }
        Ok(())
    }

    /// Measures every group. The answers have colors only as numbers, and the caller adds their values.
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
    blocks: &'a SpillableBlocks,
    keys: &'a [GroupKey],
    pieces: &'a [Vec<Piece>],
    renumbering: &'a Renumbering,
    /// For each group, the bytes of its packed totals, which stand for how many totals there are to add.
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
            // Each piece has the totals of one selection after another, and `unpack` moves past those
            // that it reads.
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
