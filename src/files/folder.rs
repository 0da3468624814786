//! Choosing the files of a folder that are a table's data.
//!
//! Spark and Hive leave markers such as `_SUCCESS`, checksums such as `.part-0.crc`, and unfinished files under
//! `_temporary`. As they do, we take any name that starts with an underscore or a period for *hidden*, but for a
//! folder such as `_day=1`. DataFusion lists a table's files again by itself, so the choice is made a pattern.

use std::future::ready;
use std::sync::Arc;

use datafusion::common::{Result, plan_err};
use datafusion::datasource::file_format::FileFormatFactory;
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::execution::SessionState;
use datafusion::object_store::path::Path;
use futures::TryStreamExt;

use crate::runtime::Listener;
use crate::storage::is_hidden_name;
use crate::text::starts_as_json;

/// The endings that say a file is compressed.
const COMPRESSED: [&str; 5] = ["gz", "bz2", "xz", "zst", "zstd"];
/// A pattern for the first character of a name that is not hidden.
const NOT_HIDDEN: &str = "[!_.]";

/// A file, a folder or a pattern, with all the files that are there.
pub(super) struct Folder {
    pub(super) url: ListingTableUrl,
    /// Every file at or under it, whatever its name, in the order of their paths.
    files: Vec<Path>,
    ignores_subfolders: bool,
}

/// The format that a file's name tells, in lower case, and the end of the name that tells it, such as `CSV.gz`.
fn format_in_name(file: &Path) -> Option<(String, &str)> {
    let name = file.filename()?;
    let (mut stem, mut extension) = name.rsplit_once('.')?;
    if COMPRESSED.iter().any(|known| extension.eq_ignore_ascii_case(known)) {
        (stem, extension) = stem.rsplit_once('.')?;
    }
    Some((extension.to_lowercase(), &name[stem.len() + 1..]))
}

/// Whether a file, or any folder between `url` and it, has a hidden name.
fn is_hidden(url: &ListingTableUrl, file: &Path) -> bool {
    url.strip_prefix(file).is_some_and(|mut parts| parts.any(is_hidden_name))
}

/// A pattern with each `*` that starts a name kept from matching a hidden one.
fn guarded(pattern: &str) -> String {
    let guard = |name: &str| {
        let is_open = name.starts_with('*') && name != "**";
        format!("{}{name}", if is_open { NOT_HIDDEN } else { "" })
    };
    pattern.split('/').map(guard).collect::<Vec<_>>().join("/")
}

impl Folder {
    pub(super) async fn list(state: &SessionState, url: ListingTableUrl) -> Result<Self> {
        let store = state.runtime_env().object_store(&url)?;
        // A pattern that matches anything has DataFusion list subfolders too, and keep the listing for later.
        let everything =
            if url.is_collection() { url.clone().with_glob("*")? } else { url.clone() };
        let mut files = Vec::new();
        for url in [&everything, &url] {
            let listed = url.list_all_files(state, &*store, "").await?;
            // DataFusion reads no file that is empty, as most markers are.
            let listed = listed
                .try_filter(|object| ready(object.size > 0 || !is_hidden(url, &object.location)));
            files.extend(listed.map_ok(|object| object.location).try_collect::<Vec<_>>().await?);
        }
        files.sort();
        files.dedup();
        let ignores_subfolders = state.config_options().execution.listing_table_ignore_subdirectory;
        Ok(Self { url, files, ignores_subfolders })
    }

    fn is_hidden(&self, file: &Path) -> bool {
        is_hidden(&self.url, file)
    }

    /// The files that DataFusion would read for a URL of this folder, and an ending.
    pub(super) fn selected<'a>(
        &'a self,
        url: &'a ListingTableUrl,
        ending: &'a str,
    ) -> impl Iterator<Item = &'a Path> + Clone {
        let is_selected = move |file: &&Path| {
            file.as_ref().ends_with(ending) && url.contains(file, self.ignores_subfolders)
        };
        self.files.iter().filter(is_selected)
    }

    fn visible(&self) -> impl Iterator<Item = &Path> + Clone {
        self.selected(&self.url, "").filter(|file| !self.is_hidden(file))
    }

    /// The format of the first file whose name tells one, and the ending of that name. Notes such as a
    /// `README.txt` often lie beside data, so they come last. An ending such as `csv` comes before `CSV` or
    /// `csv.gz`, as it does in `CREATE EXTERNAL TABLE`.
    pub(super) async fn format_by_name(
        &self,
        state: &SessionState,
    ) -> Option<(Arc<dyn FileFormatFactory>, String)> {
        let is_vague = |format: &str| ["txt", "log"].contains(&format);
        let named = self.visible().filter_map(|file| Some((file, format_in_name(file)?)));
        let known =
            named.filter(|(_, (format, _))| state.get_file_format_factory(format).is_some());
        let (file, (mut format, ending)) =
            known.min_by_key(|(_, (format, ending))| (is_vague(format), format != ending))?;
        let store = state.runtime_env().object_store(&self.url).ok()?;
        if is_vague(&format) && starts_as_json(&store, file).await.unwrap_or(false) {
            "json".clone_into(&mut format);
        }
        Some((state.get_file_format_factory(&format)?, ending.to_owned()))
    }

    /// A pattern for the files of a format whose `usual` ending is such as `csv`. If no file has that, it is for
    /// the ending that the first has: `csv.gz`, say, or none at all, as Hive writes them.
    pub(super) fn pattern_for(&self, usual: &str) -> String {
        let has_usual = self.visible().any(|file| file.as_ref().ends_with(&format!(".{usual}")));
        let mut endings = self.visible().filter_map(format_in_name);
        let compressed = endings.clone().find(|(format, _)| format == usual);
        match compressed.or_else(|| endings.find(|(format, _)| is_alike(format, usual))) {
            Some((_, ending)) if !has_usual => format!("*.{ending}"),
            None if !has_usual && self.visible().any(|file| file.extension().is_none()) => {
                "*".to_owned()
            }
            _ => format!("*.{usual}"),
        }
    }

    /// A URL that selects what `url` does with an `ending`, but no hidden file. It gives a notice if a file that
    /// looks like data is left out.
    pub(super) fn without_hidden(
        &self,
        url: &ListingTableUrl,
        ending: &str,
        listener: &Listener,
    ) -> Result<ListingTableUrl> {
        let hidden = self.selected(url, ending).find(|file| self.is_hidden(file));
        let wanted = self.selected(url, ending).filter(|file| !self.is_hidden(file));
        let patterns = match url.get_glob() {
            // A pattern with no open start was written for just the files that it names.
            Some(pattern) if guarded(pattern.as_str()) == pattern.as_str() => {
                return Ok(self.noting_left_out(url.clone(), ending, listener));
            }
            Some(pattern) => vec![pattern.to_string()],
            None if hidden.is_none() => Vec::new(),
            // The first would also match a subfolder, which is not to be read.
            None => {
                let extension = wanted.clone().next().and_then(Path::extension).unwrap_or_default();
                vec![format!("*{ending}"), format!("*.{extension}")]
            }
        };
        for pattern in patterns {
            let narrowed = url.clone().with_glob(&guarded(&pattern))?;
            if wanted.clone().eq(self.selected(&narrowed, ending)) {
                return Ok(self.noting_left_out(narrowed, ending, listener));
            }
        }
        match hidden {
            Some(hidden) => plan_err!(
                "/{hidden} is hidden, but cannot be told from the data around it: move it out of the folder"
            ),
            None => Ok(self.noting_left_out(url.clone(), ending, listener)),
        }
    }

    fn noting_left_out(
        &self,
        url: ListingTableUrl,
        ending: &str,
        listener: &Listener,
    ) -> ListingTableUrl {
        let first = self.selected(&url, ending).next().and_then(format_in_name);
        let is_like_data = |file: &&Path| {
            let is_checksum_or_fork = file.filename().is_some_and(|name| name.starts_with('.'));
            !is_checksum_or_fork
                && format_in_name(file)
                    .zip(first.as_ref())
                    .is_some_and(|(own, first)| own.0 == first.0)
        };
        let is_read = |file: &Path| {
            file.as_ref().ends_with(ending) && url.contains(file, self.ignores_subfolders)
        };
        let mut left_out =
            self.selected(&self.url, "").filter(is_like_data).filter(|file| !is_read(file));
        if let Some(file) = left_out.next() {
            let why = if self.is_hidden(file) {
                "a name that starts with an underscore is hidden"
            } else {
                "only files with one ending are read"
            };
            let others = match left_out.count() {
                0 => String::new(),
                count => format!(", with {count} more"),
            };
            listener.notice(&format!(
                "/{file} is left out{others}, because {why}. To read such a file, rename it, or give it a table of its own"
            ));
        }
        url
    }
}

/// Whether two extensions are of one format.
fn is_alike(a: &str, b: &str) -> bool {
    let families = [&["csv", "tsv", "tab"][..], &["json", "jsonl", "ndjson"]];
    families.iter().any(|family| family.contains(&a) && family.contains(&b))
}
