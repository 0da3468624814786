//! Decides which files to write, and makes the output appear whole or not at all.
//!
//! The job writes a *draft*: a temporary file or folder beside the output, which is renamed once
//! every file is written. A folder is either *mirrored*, file by file under the same names, or
//! joined into one file.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::{fs, io};

use datafusion::common::{Result, exec_err};
use tempfile::{NamedTempFile, TempDir};
use walkdir::WalkDir;

use super::Repack;
use super::files::{
    cannot, is_hidden, is_named_parquet, is_parquet, is_written_by_job, list_files,
};
use crate::storage::atomic;

/// An error names up to this many files.
const MAX_NAMED_FILES: usize = 10;

/// One file of the output, and what it is made from.
pub(super) struct FileTask {
    /// The file or folder that it is made from.
    pub(super) input: PathBuf,
    /// The files to read: `input` itself, or the Parquet files in it.
    pub(super) input_files: Vec<PathBuf>,
    /// The path that it has once the output is published.
    pub(super) output: PathBuf,
    /// Where to write it until then. It is `None` in a dry run.
    pub(super) draft: Option<PathBuf>,
    /// A file that is hidden, or is not Parquet, is copied as it is.
    pub(super) is_parquet: bool,
}

/// The output under a temporary name. Dropping it removes the draft, unless that was published.
pub(super) struct DraftOutput {
    /// The path to publish it at.
    path: PathBuf,
    may_replace: bool,
    /// The files that it has, if it is a folder.
    names: Vec<PathBuf>,
    draft: Draft,
}

enum Draft {
    /// A dry run writes nothing.
    None,
    File(NamedTempFile),
    /// The output is the folder `new` in this one. An output that it replaces is moved to `old`.
    Folder(TempDir),
}

impl Draft {
    fn create(settings: &Repack, is_mirrored: bool) -> io::Result<Self> {
        if settings.dry_run {
            Ok(Self::None)
        } else if is_mirrored {
            atomic::drafts()
                .tempdir_in(atomic::folder_of(&atomic::target(&settings.output)))
                .map(Self::Folder)
        } else {
            atomic::draft_for(&settings.output).map(Self::File)
        }
    }

    /// The file or folder to write, unless this is a dry run.
    fn path(&self) -> Option<PathBuf> {
        match self {
            Self::None => None,
            Self::File(file) => Some(file.path().to_owned()),
            Self::Folder(folder) => Some(folder.path().join("new")),
        }
    }
}

impl DraftOutput {
    /// Checks the input's and the output's paths, makes the draft, and lists the files to write.
    pub(super) fn prepare(settings: &Repack) -> Result<(Self, Vec<FileTask>)> {
        let Repack { input, output, .. } = settings;
        let is_folder = fs::metadata(input).map_err(cannot("read", input))?.is_dir();
        let names = if is_folder { list_files(input)? } else { Vec::new() };
        let is_data = |name: &&PathBuf| !is_hidden(name) && is_parquet(&input.join(name));
        let parquet_files: Vec<_> =
            names.iter().filter(is_data).map(|name| input.join(name)).collect();
        if is_folder && parquet_files.is_empty() {
            return exec_err!(
                "{} has no Parquet file in it: name a file, or a folder of them",
                input.display()
            );
        }
        let is_mirrored = is_folder && !is_named_parquet(output);
        if !is_mirrored {
            check_not_partitioned(&names)?;
        }
        // A dry run needs no output. But with `force` and an output that exists, it shows whether that could be
        // replaced.
        if !settings.dry_run || settings.force && output.exists() {
            check_output(settings, &names, is_mirrored)?;
        }

        let draft = Draft::create(settings, is_mirrored).map_err(cannot("write", output))?;
        let tasks: Vec<FileTask> = if is_mirrored {
            let mirror = |name: &PathBuf| FileTask {
                input: input.join(name),
                input_files: vec![input.join(name)],
                output: output.join(name),
                draft: draft.path().map(|folder| folder.join(name)),
                is_parquet: is_data(&name),
            };
            names.iter().map(mirror).collect()
        } else {
            vec![FileTask {
                input: input.clone(),
                input_files: if is_folder { parquet_files } else { vec![input.clone()] },
                output: output.clone(),
                draft: draft.path(),
                is_parquet: true,
            }]
        };
        for file in tasks.iter().filter_map(|task| task.draft.as_ref()) {
            fs::create_dir_all(atomic::folder_of(file)).map_err(cannot("write", output))?;
        }
        Ok((Self { path: output.clone(), may_replace: settings.force, names, draft }, tasks))
    }

    /// Gives the draft the output's name.
    pub(super) fn publish(self) -> Result<()> {
        let published = match self.draft {
            Draft::None => Ok(()),
            Draft::File(file) => atomic::publish(file, &self.path, self.may_replace),
            Draft::Folder(folder) => {
                // Another program may have written to the old folder while the job ran.
                if self.path.exists() {
                    check_nothing_is_lost(&self.path, &self.names)?;
                }
                publish_folder(folder, &atomic::target(&self.path), self.may_replace)
            }
        };
        published.map_err(cannot("write", &self.path))
    }
}

/// Renames the draft of a folder to `path`. No rename replaces a folder, so an old one is first
/// moved into the draft, to be removed with it.
fn publish_folder(mut draft: TempDir, path: &Path, may_replace: bool) -> io::Result<()> {
    let new = draft.path().join("new");
    if !(may_replace && path.exists()) {
        return fs::rename(new, path);
    }
    let old = draft.path().join("old");
    fs::rename(path, &old)?;
    let published = fs::rename(new, path);
    if published.is_err() {
        // If the old folder cannot be put back, the draft holds its only copy and must stay.
        let is_stranded = fs::rename(old, path).is_err();
        draft.disable_cleanup(is_stranded);
    }
    published
}

/// Refuses to join files that lie in partition folders, such as `year=2013`.
fn check_not_partitioned(names: &[PathBuf]) -> Result<()> {
    for name in names.iter().filter(|name| !is_hidden(name)) {
        if atomic::folder_of(name).to_string_lossy().contains('=') {
            return exec_err!(
                "{} has a column in its folder's name, which one file would lose: make the output a folder",
                name.display()
            );
        }
    }
    Ok(())
}

/// Refuses an output that overlaps an input folder, or that exists and may not be replaced.
/// `input_names` are the files of the input, if that is a folder.
fn check_output(settings: &Repack, input_names: &[PathBuf], is_mirrored: bool) -> Result<()> {
    let path = &settings.output;
    let shown = path.display();
    let input = settings.input.canonicalize()?;
    let folder = atomic::folder_of(path).canonicalize().map_err(cannot("write", path))?;
    let output =
        path.canonicalize().unwrap_or_else(|_| folder.join(path.file_name().unwrap_or_default()));
    if input.is_dir() && (output.starts_with(&input) || input.starts_with(&output)) {
        return exec_err!("{shown} and the input lie one within the other: write somewhere else");
    }
    if path.symlink_metadata().is_err() {
        return Ok(());
    }

    // The output exists.
    let is_right_kind = if is_mirrored { path.is_dir() } else { path.is_file() };
    if !is_right_kind {
        let kind = if is_mirrored { "folder" } else { "file" };
        return exec_err!("{shown} is not a {kind}: name another output");
    }
    // An empty folder needs no `force`.
    if !settings.force && (!is_mirrored || path.read_dir()?.next().is_some()) {
        let message = format!("{shown} exists: name another output, or replace it with --force");
        return Err(io::Error::new(io::ErrorKind::AlreadyExists, message).into());
    }
    if is_mirrored { check_nothing_is_lost(path, input_names) } else { Ok(()) }
}

/// Refuses to replace a folder by one with the files `new_names`, if any other file would go with it that the job
/// did not write. The checksum of a file that is replaced may go too.
fn check_nothing_is_lost(folder: &Path, new_names: &[PathBuf]) -> Result<()> {
    let replaced: HashSet<PathBuf> = new_names.iter().map(|name| folder.join(name)).collect();
    let is_checksum_of_replaced = |path: &Path| {
        let name = path
            .file_name()
            .and_then(|name| name.to_str()?.strip_prefix('.')?.strip_suffix(".crc"));
        name.is_some_and(|name| replaced.contains(&path.with_file_name(name)))
    };
    let entries = WalkDir::new(folder).min_depth(1).sort_by_file_name().into_iter();
    let mut lost = Vec::new();
    for entry in
        entries.filter_entry(|entry| !atomic::is_draft(&entry.file_name().to_string_lossy()))
    {
        let entry = entry.map_err(cannot("read", folder))?;
        let path = entry.path();
        let may_go = entry.file_type().is_dir()
            || replaced.contains(path)
            || is_checksum_of_replaced(path)
            || entry.file_type().is_file() && is_written_by_job(path);
        if !may_go {
            lost.push(path.strip_prefix(folder).unwrap_or(path).display().to_string());
        }
    }
    let others = match lost.len().saturating_sub(MAX_NAMED_FILES) {
        0 if lost.is_empty() => return Ok(()),
        0 => String::new(),
        count => format!(" and {count} more"),
    };
    lost.truncate(MAX_NAMED_FILES);
    exec_err!(
        "replacing {} would delete {}{others}, which this job did not write: move such files away first, or name another output",
        folder.display(),
        lost.join(", ")
    )
}
