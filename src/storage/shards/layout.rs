//! Which of a table's files make each shard, and where that shard is saved.
//!
//! A file has a shard of its own, unless it is small and the table has many files. Small files are put in
//! *groups*, since each shard costs a lookup some time for all of its colors.
//!
//! Nothing records the groups, so every process has to find the same ones from the files alone, and a new file
//! must leave nearly all of them as they were. So the small files are taken in the order of their names, and a
//! run that is too large is cut before the file whose name has the highest hash. Whether there is a cut before
//! a file then depends only on the files that are near enough to share a group with it.

use std::collections::HashSet;
use std::ffi::OsString;
use std::ops::Range;
use std::path::Path;

use datafusion::common::stats::Precision;
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::datasource::listing::{ListingTable, PartitionedFile};

use crate::columns::digest;
use crate::index::TARGET_BYTES_PER_ROW;
use crate::lookup::{Definition, working_bytes};
use crate::storage::saved::SavedDefinition;
use crate::stored::Writer;

/// A table of up to this many files has a shard for each.
const FEW_FILES: usize = 64;
/// The most files and the most rows in a group. A new small file has its whole group built again, so
/// these bound what it costs.
const GROUP_FILES: usize = 512;
const GROUP_ROWS: usize = 1 << 21;
/// A file is small if a group has room for this many like it.
const SMALL_FILES_PER_GROUP: usize = 4;
/// A file that does not say how many rows it has is taken to have one for this many bytes.
const ASSUMED_BYTES_PER_ROW: u64 = 8;
/// Building a group may take the memory limit divided by this.
const MEMORY_SHARE: usize = 3;

/// The files of one shard.
pub(super) struct ShardFiles {
    /// Where the shard is saved.
    pub(super) path: String,
    /// The table's files whose rows the shard has, sorted by their locations. There is at least one.
    pub(super) files: Vec<PartitionedFile>,
}

impl ShardFiles {
    /// Names the files, for messages.
    pub(super) fn file_names(&self) -> String {
        let first = &self.files[0].object_meta.location;
        match self.files.len() - 1 {
            0 => first.to_string(),
            others => format!("{first} and {others} more"),
        }
    }

    /// About the most memory that building the shard takes.
    pub(super) fn build_bytes(&self, definition: &Definition) -> usize {
        self.files
            .iter()
            .map(estimated_rows)
            .sum::<usize>()
            .saturating_mul(build_bytes_per_row(definition))
    }
}

/// The rows of a file if its statistics give them, and otherwise a guess from its size.
fn estimated_rows(file: &PartitionedFile) -> usize {
    match file.statistics.as_ref().map(|statistics| statistics.num_rows) {
        Some(Precision::Exact(rows)) => rows,
        _ => file.object_meta.size.div_ceil(ASSUMED_BYTES_PER_ROW) as usize,
    }
}

fn build_bytes_per_row(definition: &Definition) -> usize {
    working_bytes(definition, 1) + TARGET_BYTES_PER_ROW[definition.coordinates.len() - 1]
}

/// Divides the files of one index's table into shards.
pub(super) struct ShardLayout<'a> {
    folder: &'a Path,
    table: &'a ListingTable,
    /// The stored bytes of the index's definition.
    definition_bytes: Vec<u8>,
    /// The most rows in a group. It is a power of two, so that processes whose memory limits are close
    /// mostly find the same groups.
    group_rows: usize,
}

impl<'a> ShardLayout<'a> {
    /// `memory_limit` is the limit of the process that builds the shards.
    pub(super) fn new(
        folder: &'a Path,
        table: &'a ListingTable,
        definition: &Definition,
        memory_limit: usize,
    ) -> Self {
        let bytes =
            definition.spec.max_bytes.unwrap_or(usize::MAX).min(memory_limit / MEMORY_SHARE);
        let rows = (bytes / build_bytes_per_row(definition)).clamp(1, GROUP_ROWS);
        let definition_bytes = Writer::of(&SavedDefinition::of(definition)).outline;
        Self { folder, table, definition_bytes, group_rows: 1 << rows.ilog2() }
    }

    /// The shards of some files, in the order of their first files. A file that has a shard of its own in the
    /// folder keeps it, however small it is.
    pub(super) fn shards(&self, mut files: Vec<PartitionedFile>) -> Result<Vec<ShardFiles>> {
        files.sort_by(|a, b| a.object_meta.location.cmp(&b.object_meta.location));
        let has_many = files.len() > FEW_FILES;
        let saved = if has_many { self.saved_names() } else { HashSet::new() };
        let is_grouped = |file: &PartitionedFile| {
            has_many
                && estimated_rows(file) <= self.group_rows / SMALL_FILES_PER_GROUP
                && !saved.contains(&OsString::from(self.name(file, "")))
        };
        let (small, others): (Vec<_>, Vec<_>) = files.into_iter().partition(is_grouped);

        let mut shards = Vec::new();
        for file in others {
            shards.push(ShardFiles { path: self.path(&file, "")?, files: vec![file] });
        }
        let suffix = self.group_suffix();
        let hash = |file: &PartitionedFile| {
            digest::of_bytes(file.object_meta.location.as_ref().as_bytes())
        };
        let sizes: Vec<_> = small.iter().map(|file| (hash(file), estimated_rows(file))).collect();
        for group in groups(&sizes, self.group_rows) {
            let files = small[group].to_vec();
            shards.push(ShardFiles { path: self.path(&files[0], &suffix)?, files });
        }
        shards
            .sort_by(|a, b| a.files[0].object_meta.location.cmp(&b.files[0].object_meta.location));
        Ok(shards)
    }

    /// What sets the name of a group's shard apart. Another table, or another memory limit, may make another
    /// group that starts with the same file, so this text has the table's paths and the size of its groups.
    fn group_suffix(&self) -> String {
        let urls = self.table.table_paths().iter();
        let urls: Vec<_> = urls
            .map(|url| (url.as_str(), url.get_glob().as_ref().map(ToString::to_string)))
            .collect();
        format!(" starts a group of {} rows of {urls:?}", self.group_rows)
    }

    /// The names of the files in the shards' folder. A folder that cannot be read counts as empty, and the
    /// build of the first shard then reports what is wrong with it.
    fn saved_names(&self) -> HashSet<OsString> {
        let entries = std::fs::read_dir(self.folder).into_iter().flatten().flatten();
        entries.map(|entry| entry.file_name()).collect()
    }

    /// The file name of the shard whose first file is `file`.
    ///
    /// It starts with the name of that file. It ends in a digest of the file's location, `suffix` and
    /// the index's definition, so that many indexes can share a folder. `suffix` is empty for a shard
    /// of one file alone, and is [`Self::group_suffix`] for a group.
    fn name(&self, file: &PartitionedFile, suffix: &str) -> String {
        let location = &file.object_meta.location;
        let source = format!("{}{location}{suffix}", self.table.table_paths()[0].object_store());
        let digest = digest::of_bytes(&[source.as_bytes(), &self.definition_bytes].concat());
        let safe = |c: char| if c.is_ascii_alphanumeric() || c == '-' { c } else { '_' };
        let name: String =
            location.filename().unwrap_or_default().chars().take(48).map(safe).collect();
        format!("{name}-{digest:016x}.entropy")
    }

    fn path(&self, file: &PartitionedFile, suffix: &str) -> Result<String> {
        let path = self.folder.join(self.name(file, suffix));
        path.to_str().map(str::to_owned).ok_or_else(|| {
            exec_datafusion_err!("{} is not UTF-8: name another folder for shards", path.display())
        })
    }
}

/// Cuts some files, each given as its hash and its rows, into runs that are small enough for a group.
fn groups(files: &[(u64, usize)], most_rows: usize) -> Vec<Range<usize>> {
    let mut groups = Vec::new();
    let mut runs = Vec::from_iter((!files.is_empty()).then_some(0..files.len()));
    while let Some(run) = runs.pop() {
        let rows: usize = files[run.clone()].iter().map(|&(_, rows)| rows).sum();
        let is_too_large = run.len() > GROUP_FILES || rows > most_rows;
        match (run.start + 1..run.end).filter(|_| is_too_large).max_by_key(|&at| files[at].0) {
            Some(cut) => runs.extend([cut..run.end, run.start..cut]),
            None => groups.push(run),
        }
    }
    groups
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn groups_are_within_their_limits_and_a_new_file_changes_few_of_them() {
        let rng = &mut StdRng::seed_from_u64(1);
        for most_file_rows in [10, 20_000, GROUP_ROWS / SMALL_FILES_PER_GROUP] {
            let file = |rng: &mut StdRng| (rng.random(), rng.random_range(0..=most_file_rows));
            let mut files: Vec<(u64, usize)> = (0..5000).map(|_| file(rng)).collect();
            let members = |files: &[(u64, usize)]| -> HashSet<Vec<_>> {
                let groups = groups(files, GROUP_ROWS);
                assert!(groups.iter().cloned().flatten().eq(0..files.len()));
                groups.into_iter().map(|group| files[group].to_vec()).collect()
            };
            let rows = |files: &[(u64, usize)]| files.iter().map(|file| file.1).sum::<usize>();
            let mut before = members(&files);
            assert!(before.iter().all(|own| own.len() <= GROUP_FILES && rows(own) <= GROUP_ROWS));
            let fewest = (files.len() / GROUP_FILES).max(rows(&files) / GROUP_ROWS);
            assert!(before.len() <= 3 * fewest, "{} groups for {fewest}", before.len());

            let mut rebuilt = 0;
            for _ in 0..20 {
                files.insert(rng.random_range(0..=files.len()), file(rng));
                let after = members(&files);
                rebuilt += after.difference(&before).count();
                before = after;
            }
            assert!((20..40).contains(&rebuilt), "{rebuilt}");
        }
    }
}
