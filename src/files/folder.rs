//! Choosing the files of a folder that are a table's data.
//!
//! Spark and Hive leave markers such as `_SUCCESS`, checksums such as `.part-0.crc`, and unfinished files under
//! `_temporary`. As they do, we take any name that starts with an underscore or a period for *hidden*, but for a
//! folder such as `_day=1`.
//!
//! DataFusion takes no list of files, but lists a table's folder again by itself. So the choice has to be given to it
//! as a glob pattern that matches just the files that are wanted.

use std::future::ready;
use std::sync::Arc;

use datafusion::common::{Result, plan_err};
use datafusion::datasource::file_format::FileFormatFactory;
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::execution::SessionState;
use datafusion::object_store::path::Path;
use futures::TryStreamExt;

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

/// Changes a pattern so that a `*` at the start of a name no longer matches a hidden name.
fn excluding_hidden(pattern: &str) -> String {
    let narrow = |name: &str| {
        let starts_with_wildcard = name.starts_with('*') && name != "**";
        format!("{}{name}", if starts_with_wildcard { NOT_HIDDEN } else { "" })
    };
    pattern.split('/').map(narrow).collect::<Vec<_>>().join("/")
}

impl Folder {
    /// Lists all the files at or under `url`.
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

    /// Whether DataFusion would read `file` for a table that has this URL, and whose files have this ending.
    fn is_selected(&self, file: &Path, url: &ListingTableUrl, ending: &str) -> bool {
        file.as_ref().ends_with(ending) && url.contains(file, self.ignores_subfolders)
    }

    /// The files that DataFusion would read for `url`, which is this folder's own with any pattern added, and for
    /// an `ending` of their names.
    pub(super) fn selected<'a>(
        &'a self,
        url: &'a ListingTableUrl,
        ending: &'a str,
    ) -> impl Iterator<Item = &'a Path> + Clone {
        self.files.iter().filter(move |file| self.is_selected(file, url, ending))
    }

    /// The files at the folder's own URL that are not hidden.
    fn visible(&self) -> impl Iterator<Item = &Path> + Clone {
        self.selected(&self.url, "").filter(|file| !self.is_hidden(file))
    }

    /// Chooses a format by the names of the files, and returns it with the ending that told it.
    ///
    /// The first file with a known ending decides, with two exceptions. Notes such as a
    /// `README.txt` often lie beside data, so `txt` and `log` come last. And an ending such as
    /// `csv` comes before `CSV` or `csv.gz`, as it does in `CREATE EXTERNAL TABLE`.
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

    /// A pattern for the files of a format whose `usual` ending is, for example, `csv`. If no file
    /// has that ending, the pattern is for one that the files do have: `csv.gz`, `tsv`, or none at
    /// all, as Hive writes them.
    pub(super) fn pattern_for(&self, usual: &str) -> String {
        let has_usual = self.visible().any(|file| file.as_ref().ends_with(&format!(".{usual}")));
        let mut endings = self.visible().filter_map(format_in_name);
        let same_format = endings.clone().find(|(format, _)| format == usual);
        match same_format.or_else(|| endings.find(|(format, _)| are_of_one_format(format, usual))) {
            Some((_, ending)) if !has_usual => format!("*.{ending}"),
            None if !has_usual && self.visible().any(|file| file.extension().is_none()) => {
                "*".to_owned()
            }
            _ => format!("*.{usual}"),
        }
    }

    /// Narrows `url` so that it selects the same files with this `ending`, except for the hidden ones. It fails if
    /// no pattern can tell those from the rest.
    pub(super) fn without_hidden(
        &self,
        url: &ListingTableUrl,
        ending: &str,
    ) -> Result<ListingTableUrl> {
        let hidden = self.selected(url, ending).find(|file| self.is_hidden(file));
        let wanted = self.selected(url, ending).filter(|file| !self.is_hidden(file));
        let patterns = match url.get_glob() {
            // If no name in a pattern starts with `*`, the user means whatever it matches, hidden or not.
            Some(pattern) if excluding_hidden(pattern.as_str()) == pattern.as_str() => {
                return Ok(url.clone());
            }
            Some(pattern) => vec![pattern.to_string()],
            None if hidden.is_none() => Vec::new(),
            // The first pattern may also match a subfolder that is not to be read. The second is for that case.
            None => {
                let extension = wanted.clone().next().and_then(Path::extension).unwrap_or_default();
                vec![format!("*{ending}"), format!("*.{extension}")]
            }
        };
        for pattern in patterns {
            let narrowed = url.clone().with_glob(&excluding_hidden(&pattern))?;
            if wanted.clone().eq(self.selected(&narrowed, ending)) {
                return Ok(narrowed);
            }
        }
        match hidden {
            Some(hidden) => plan_err!(
                "/{hidden} is hidden, but cannot be told from the data around it: move it out of the folder"
            ),
            None => Ok(url.clone()),
        }
    }

    /// A notice about the files that `url` and `ending` do not select, though they are of the same format as those
    /// that are read. It is `None` if there are no such files.
    pub(super) fn notice_of_left_out(&self, url: &ListingTableUrl, ending: &str) -> Option<String> {
        let (table_format, _) = format_in_name(self.selected(url, ending).next()?)?;
        let is_like_data = |file: &&Path| {
            // Hadoop's checksums and macOS's resource forks have the name of a data file after a period.
            let is_checksum_or_fork = file.filename().is_some_and(|name| name.starts_with('.'));
            !is_checksum_or_fork
                && format_in_name(file).is_some_and(|(format, _)| format == table_format)
        };
        let mut left_out = self
            .selected(&self.url, "")
            .filter(is_like_data)
            .filter(|file| !self.is_selected(file, url, ending));
        let file = left_out.next()?;
        let why = if self.is_hidden(file) {
            "a name that starts with an underscore is hidden"
        } else {
            "only files with one ending are read"
        };
        let others = match left_out.count() {
            0 => String::new(),
            count => format!(", with {count} more"),
        };
        Some(format!(
            "/{file} is left out{others}, because {why}. To read such a file, rename it, or give it a table of its own"
        ))
    }
}

/// Whether two extensions are of one format.
fn are_of_one_format(a: &str, b: &str) -> bool {
    let families = [&["csv", "tsv", "tab"][..], &["json", "jsonl", "ndjson"]];
    families.iter().any(|family| family.contains(&a) && family.contains(&b))
}
