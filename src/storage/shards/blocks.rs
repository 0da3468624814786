//! Keeping blocks of bytes in memory while there is room, and otherwise in a temporary file.
//!
//! The totals of each wave have to wait until every other wave has reported, and together they may not
//! fit in memory.

use std::fs::File;
use std::io::Write;
use std::ops::Range;
use std::sync::Arc;

use datafusion::common::{Result, not_impl_datafusion_err};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::spill_file::{SpillFile, SpillWriter};
use parking_lot::Mutex;

use crate::runtime::memory;
use crate::stored::ArraySource;

/// The blocks in memory take at most the memory limit divided by this, since the next shards need room too.
const MEMORY_SHARE: usize = 8;

/// A list of blocks of bytes. They are added one at a time, and then read by many threads.
pub(super) struct SpillableBlocks {
    runtime: Arc<RuntimeEnv>,
    blocks: Vec<Block>,
    bytes_in_memory: usize,
    most_bytes_in_memory: usize,
    reservation: MemoryReservation,
    spill: Option<Spill>,
}

enum Block {
    InMemory(Vec<u8>),
    /// The block starts at this offset in the temporary file.
    Spilled(u64),
}

/// The temporary file.
struct Spill {
    /// The lock is never contended, and only makes this `Sync`.
    writer: Mutex<Box<dyn SpillWriter>>,
    reader: File,
    /// The length of the file so far.
    bytes: u64,
    /// Dropping it removes the file.
    _file: Arc<dyn SpillFile>,
}

impl Spill {
    fn new(runtime: &RuntimeEnv) -> Result<Self> {
        let file = runtime.disk_manager.create_tmp_file("adding up the totals of shards")?;
        let path = file.path().ok_or_else(|| {
            not_impl_datafusion_err!(
                "the totals of shards spill only to a local file: raise the memory limit"
            )
        })?;
        let reader = File::open(path)?;
        Ok(Self { writer: Mutex::new(file.open_writer()?), reader, bytes: 0, _file: file })
    }
}

impl SpillableBlocks {
    /// `limit` is the memory that the runtime allows.
    pub(super) fn new(runtime: &Arc<RuntimeEnv>, limit: usize) -> Self {
        Self {
            runtime: Arc::clone(runtime),
            blocks: Vec::new(),
            bytes_in_memory: 0,
            most_bytes_in_memory: (limit / MEMORY_SHARE).max(memory::OVERLOOKED_BYTES),
            reservation: MemoryConsumer::new("EntropyTotals").register(&runtime.memory_pool),
            spill: None,
        }
    }

    /// Keeps a block, and returns its number.
    pub(super) fn push(&mut self, mut bytes: Vec<u8>) -> Result<usize> {
        let grown = self.bytes_in_memory + bytes.len();
        if grown <= self.most_bytes_in_memory
            && memory::reserve_if_large(&self.reservation, grown).is_ok()
        {
            bytes.shrink_to_fit();
            self.bytes_in_memory = grown;
            self.blocks.push(Block::InMemory(bytes));
        } else {
            let spill = match &mut self.spill {
                Some(spill) => spill,
                none => none.insert(Spill::new(&self.runtime)?),
            };
            spill.writer.get_mut().write_all(&bytes)?;
            spill.writer.get_mut().flush()?;
            self.blocks.push(Block::Spilled(spill.bytes));
            spill.bytes += bytes.len() as u64;
        }
        Ok(self.blocks.len() - 1)
    }

    /// Some bytes of a block. They are read into `buffer` if they are not in memory.
    pub(super) fn read<'a>(
        &'a self,
        block: usize,
        range: Range<usize>,
        buffer: &'a mut Vec<u8>,
    ) -> Result<&'a [u8]> {
        match (&self.blocks[block], &self.spill) {
            (Block::InMemory(bytes), _) => Ok(&bytes[range]),
            (Block::Spilled(start), Some(spill)) => {
                buffer.resize(range.len(), 0);
                spill.reader.read_at(buffer, start + range.start as u64)?;
                Ok(buffer)
            }
            (Block::Spilled(_), None) => unreachable!("a block is spilled only to an open file"),
        }
    }

    pub(super) fn spilled_bytes(&self) -> usize {
        self.spill.as_ref().map_or(0, |spill| spill.bytes as usize)
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes_in_memory + self.spilled_bytes()
    }
}
