//! Which files are written, and how the output takes its name.

use std::path::{Path, PathBuf};
use std::{fs, io};

use datafusion::common::{Result, exec_err};
use tempfile::{NamedTempFile, TempDir};

use super::Repack;
use super::files::{cannot, is_named_parquet, is_parquet, walk};
use crate::storage::atomic;

/// One file to write.
pub(super) struct Task {
    /// The file or folder that it is made from, and the files to read.
    pub(super) input: PathBuf,
    pub(super) files: Vec<PathBuf>,
    pub(super) output: PathBuf,
    /// Where to write it for now. `None` in a dry run.
    pub(super) draft: Option<PathBuf>,
    /// If not, it is copied as it is.
    pub(super) is_parquet: bool,
}

/// The output under a temporary name, which is removed unless it is published.
pub(super) struct Output {
    path: PathBuf,
    may_replace: bool,
    draft: Draft,
}

enum Draft {
    None,
    File(NamedTempFile),
    Folder(TempDir),
}

impl Output {
    /// Checks the paths, and makes the draft.
    pub(super) fn prepare(job: &Repack) -> Result<(Self, Vec<Task>)> {
        let (input, path) = (&job.input, &job.output);
        let is_folder = fs::metadata(input).map_err(cannot("read", input))?.is_dir();
        let names = if is_folder { walk(input)? } else { Vec::new() };
        let parquet: Vec<_> =
            names.iter().map(|name| input.join(name)).filter(|file| is_parquet(file)).collect();
        if is_folder && parquet.is_empty() {
            return exec_err!(
                "{} has no Parquet file in it: name a file, or a folder of them",
                input.display()
            );
        }
        let is_mirrored = is_folder && !is_named_parquet(path);
        let is_partitioned =
            |name: &&PathBuf| atomic::folder_of(name).to_string_lossy().contains('=');
        if let Some(name) = names.iter().find(is_partitioned).filter(|_| !is_mirrored) {
            return exec_err!(
                "{} has a column in its folder's name, which one file would lose: make the output a folder",
                name.display()
            );
        }
        if !job.dry_run {
            check_output(job, &names, is_mirrored)?;
        }

        let draft = match (job.dry_run, is_mirrored) {
            (true, _) => Ok(Draft::None),
            (_, true) => atomic::drafts().tempdir_in(atomic::folder_of(path)).map(Draft::Folder),
            (_, false) => atomic::draft_for(path).map(Draft::File),
        };
        let output = Self {
            draft: draft.map_err(cannot("write", path))?,
            path: path.clone(),
            may_replace: job.force,
        };
        let mirror = |name: &PathBuf| Task {
            input: input.join(name),
            files: vec![input.join(name)],
            output: path.join(name),
            draft: output.draft().map(|draft| draft.join(name)),
            is_parquet: is_parquet(&input.join(name)),
        };
        let tasks: Vec<Task> = if is_mirrored {
            names.iter().map(mirror).collect()
        } else {
            let files = if is_folder { parquet } else { vec![input.clone()] };
            vec![Task {
                input: input.clone(),
                files,
                output: path.clone(),
                draft: output.draft(),
                is_parquet: true,
            }]
        };
        for draft in tasks.iter().filter_map(|task| task.draft.as_ref()) {
            fs::create_dir_all(atomic::folder_of(draft)).map_err(cannot("write", path))?;
        }
        Ok((output, tasks))
    }

    fn draft(&self) -> Option<PathBuf> {
        match &self.draft {
            Draft::None => None,
            Draft::File(file) => Some(file.path().to_owned()),
            Draft::Folder(folder) => Some(folder.path().join("new")),
        }
    }

    pub(super) fn publish(self) -> Result<()> {
        let published = match self.draft {
            Draft::None => Ok(()),
            Draft::File(file) => atomic::publish(file, &self.path, self.may_replace),
            Draft::Folder(folder) => swap(folder, &self.path, self.may_replace),
        };
        published.map_err(cannot("write", &self.path))
    }
}

/// No rename replaces a folder, so an old one is first moved into the draft, to go with it.
fn swap(mut draft: TempDir, path: &Path, may_replace: bool) -> io::Result<()> {
    let (new, old) = (draft.path().join("new"), draft.path().join("old"));
    if !(may_replace && path.exists()) {
        return fs::rename(new, path);
    }
    fs::rename(path, &old)?;
    fs::rename(new, path).inspect_err(|_| draft.disable_cleanup(fs::rename(old, path).is_err()))
}

fn check_output(job: &Repack, names: &[PathBuf], is_mirrored: bool) -> Result<()> {
    let (input, path, shown) = (job.input.canonicalize()?, &job.output, job.output.display());
    let folder = atomic::folder_of(path).canonicalize().map_err(cannot("write", path))?;
    let output =
        path.canonicalize().unwrap_or_else(|_| folder.join(path.file_name().unwrap_or_default()));
    if input.is_dir() && (output.starts_with(&input) || input.starts_with(&output)) {
        return exec_err!("{shown} and the input lie one within the other: write somewhere else");
    }
    if path.symlink_metadata().is_err() {
        return Ok(());
    }
    if is_mirrored && !path.is_dir() || !is_mirrored && !path.is_file() {
        return exec_err!(
            "{shown} is not a {}: name another output",
            if is_mirrored { "folder" } else { "file" }
        );
    }
    let held = if is_mirrored { walk(path)? } else { Vec::new() };
    if !job.force && (!is_mirrored || path.read_dir()?.next().is_some()) {
        return exec_err!("{shown} exists: name another output, or replace it with --force");
    }
    match held.iter().find(|name| !names.contains(name) && !is_parquet(&path.join(name))) {
        Some(name) => exec_err!(
            "replacing {shown} would delete {}, which is not Parquet: move it away first",
            name.display()
        ),
        None => Ok(()),
    }
}
