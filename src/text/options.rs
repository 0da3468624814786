//! The options that the user gives for a table of text files. Whatever an option states is not detected.
//!
//! Keys under `format.` are DataFusion's, and keys under `csv.` or `json.`, which mean the same, are
//! this reader's own. DataFusion fills in defaults, so this module also records which values the user really gave.

use std::collections::{BTreeMap, HashMap};
use std::ops::RangeInclusive;

use chrono::format::StrftimeItems;
use datafusion::catalog::Session;
use datafusion::common::{Result, config_datafusion_err, config_err, exec_err};
use datafusion::config::{ConfigFileType, CsvOptions, JsonOptions};
use encoding_rs::Encoding;
use regex::Regex;

use super::numbers::DecimalMark;
use super::option_syntax::{TEXT_KEY, column_list, line_list, option_text};
use crate::columns::find_name;

/// The most columns that a file may have, or in JSON the most fields at all depths.
const MAX_COLUMNS: usize = 100_000;

/// What the options say of one column.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    /// No option names it, so its cells decide its type.
    Inferred,
    /// `csv.text` names it, so its cells are kept as they are spelled.
    Text,
    /// `csv.coerce` names it. It is of the kind that most of its cells are, and any other cell is NULL.
    Coerced,
}

/// The checked options of one table.
///
/// Saved indexes record these options: see
/// [`write_saved_text`](super::saved_text::write_saved_text).
#[allow(clippy::struct_excessive_bools, reason = "they are options")]
pub(super) struct Options {
    /// Every option as it was given.
    pub(super) given: BTreeMap<String, String>,
    /// DataFusion's own options of JSON, if that is the table's format.
    pub(super) json: Option<JsonOptions>,
    /// DataFusion's own options, with defaults for those that were not given. Despite this field's
    /// name, their keys are those under `format.`, and not those under `csv.`.
    pub(super) csv: CsvOptions,
    /// Whether files have a header. It always agrees with `self.csv.has_header`.
    pub(super) has_header: bool,
    /// Whether `format.has_header` was set. If not, `has_header` is the session's default.
    pub(super) is_header_given: bool,
    /// The delimiter, or `None` to detect it.
    pub(super) delimiter: Option<u8>,
    /// How many rows at the start of each file the column types are inferred from. It is all of them,
    /// unless `format.schema_infer_max_rec` is set.
    pub(super) sample_rows: usize,
    /// `format.null_regex`, compiled.
    pub(super) null_regex: Option<Regex>,
    /// The encoding, or `None` to detect it.
    pub(super) encoding: Option<&'static Encoding>,
    /// The decimal mark, or `None` to detect it.
    pub(super) decimal: Option<DecimalMark>,
    /// The number of lines above the header, or `None` to detect a title.
    pub(super) skip_rows: Option<usize>,
    /// Whether to drop the spaces around cells, and the rows whose cells are all empty.
    pub(super) trim: bool,
    /// Whether quotes enclose cells, or `None` to detect that.
    pub(super) quoting: Option<bool>,
    /// Whether each row starts with a name that the header has no cell for, or `None` to detect that.
    pub(super) row_names: Option<bool>,
    /// Whether to keep what looks like an empty row, a header or a summary as data.
    pub(super) all_rows: bool,
    /// The lines to leave out. A row of several lines is left out if it starts on one of these.
    pub(super) skip_lines: Vec<RangeInclusive<u64>>,
    /// The names of the columns that have a [`Role`] of their own.
    roles: Vec<(String, Role)>,
}

impl Options {
    /// Applies the `given` options over the session's defaults, and fails on any that is not valid.
    pub(super) fn new(
        state: &dyn Session,
        given: &HashMap<String, String>,
        file_type: ConfigFileType,
        extension: &str,
    ) -> Result<Self> {
        let mut table = state.default_table_options();
        let is_json = matches!(file_type, ConfigFileType::JSON);
        table.set_config_format(file_type);
        if ["tsv", "tab"].contains(&extension) {
            table.csv.delimiter = b'\t';
        }
        for (key, value) in given.iter().filter(|(key, _)| key.starts_with("format.")) {
            let is_escaped_tab = key == "format.delimiter" && value == "\\t";
            table.set(key, if is_escaped_tab { "\t" } else { value })?;
        }
        let mut csv = table.csv;
        let is_header_given = csv.has_header.is_some();
        // If it were left unset, each scan would follow the session's setting at that time, which
        // may not be the one that the survey used.
        let has_header = *csv.has_header.get_or_insert(state.config_options().catalog.has_header);
        let null_regex = csv.null_regex.as_deref().map(compile_null_regex).transpose()?;
        let sample_rows =
            if is_json { table.json.schema_infer_max_rec } else { csv.schema_infer_max_rec };
        let says_how_to_quote =
            ["format.quote", "format.escape"].iter().any(|&key| given.contains_key(key));
        let mut options = Self {
            given: given.clone().into_iter().collect(),
            json: is_json.then_some(table.json),
            has_header,
            is_header_given,
            delimiter: given.contains_key("format.delimiter").then_some(csv.delimiter),
            sample_rows: sample_rows.unwrap_or(usize::MAX),
            null_regex,
            encoding: None,
            decimal: is_json.then_some(DecimalMark::Point),
            skip_rows: None,
            trim: true,
            quoting: says_how_to_quote.then_some(true),
            row_names: None,
            all_rows: false,
            skip_lines: Vec::new(),
            roles: Vec::new(),
            csv,
        };
        for (key, value) in given {
            if let Some(key) = key.strip_prefix("csv.").or_else(|| key.strip_prefix("json.")) {
                options.set(key, value)?;
            }
        }
        for format in options.date_formats() {
            if StrftimeItems::new(format).parse().is_err() {
                return config_err!(
                    "'{format}' is not a date format: write one such as '%d/%m/%Y'"
                );
            }
        }
        Ok(options)
    }

    /// Sets one of this reader's own options. `key` comes without its prefix `csv.`.
    fn set(&mut self, key: &str, value: &str) -> Result<()> {
        let bad = |expected: &str| {
            config_datafusion_err!("csv.{key} cannot be '{value}': use {expected}")
        };
        let flag = || value.to_lowercase().parse().map_err(|_| bad("true or false"));
        if self.json.is_some() && !["encoding", "date_format", "text", "coerce"].contains(&key) {
            return config_err!(
                "JSON has no option {key}: use json.coerce, json.date_format, json.encoding or json.text"
            );
        }
        match (key, value) {
            ("encoding", _) => {
                let encoding = Encoding::for_label_no_replacement(value.as_bytes());
                self.encoding = Some(
                    encoding.ok_or_else(|| bad("a name such as 'windows-1252' or 'utf-16le'"))?,
                );
            }
            ("decimal", ".") => self.decimal = Some(DecimalMark::Point),
            ("decimal", ",") => self.decimal = Some(DecimalMark::Comma),
            ("decimal", _) => return Err(bad("'.' or ','")),
            ("skip_rows", _) => {
                self.skip_rows = Some(value.parse().map_err(|_| bad("a number of lines"))?)
            }
            ("skip_lines", _) => {
                self.skip_lines =
                    line_list(value).ok_or_else(|| bad("lines such as '2' or '2,7-9,40-'"))?;
            }
            ("trim", _) => self.trim = flag()?,
            ("quoting", _) => self.quoting = Some(flag()?),
            ("row_names", _) => self.row_names = Some(flag()?),
            ("all_rows", _) => self.all_rows = flag()?,
            ("date_format", _) => self.csv.date_format = Some(value.to_owned()),
            ("text" | "coerce", _) => {
                let role = if key == "text" { Role::Text } else { Role::Coerced };
                self.roles.extend(column_list(value).into_iter().map(|name| (name, role)));
            }
            _ => {
                return config_err!(
                    "there is no option csv.{key}: use all_rows, coerce, date_format, decimal, encoding, quoting, row_names, skip_lines, skip_rows, text or trim"
                );
            }
        }
        Ok(())
    }

    /// Whether a file that is written with these options would be read back with the same rows.
    pub(super) fn can_write(&self) -> bool {
        let has_own_mark = self.decimal.is_some() && self.json.is_none();
        let has_own_layout =
            self.skip_rows.is_some() || !self.skip_lines.is_empty() || self.row_names == Some(true);
        !(self.encoding.is_some() || has_own_mark || has_own_layout || self.quoting == Some(false))
    }

    /// The role of each of a file's columns. Text wins, if a column is given both.
    pub(super) fn roles(&self, names: &[String]) -> Vec<Role> {
        let mut roles = vec![Role::Inferred; names.len()];
        for (name, role) in &self.roles {
            if let Some(at) = find_name(name, names).filter(|&at| roles[at] != Role::Text) {
                roles[at] = *role;
            }
        }
        roles
    }

    /// Fails if an option names a column that is not among those of a table that has any.
    pub(super) fn check_named_columns(&self, names: &[String]) -> Result<()> {
        let is_unknown = |name: &str| names.iter().all(|known| find_name(name, &[known]).is_none());
        match self.roles.iter().find(|(name, _)| !names.is_empty() && is_unknown(name)) {
            Some((name, _)) => {
                config_err!("an option names \"{name}\", which is no column: use one of {names:?}")
            }
            None => Ok(()),
        }
    }

    /// The `strftime` patterns that the user has given for dates and timestamps.
    pub(super) fn date_formats(&self) -> impl Iterator<Item = &str> {
        let csv = &self.csv;
        [&csv.date_format, &csv.datetime_format, &csv.timestamp_format]
            .into_iter()
            .filter_map(Option::as_deref)
    }

    /// Whether the user has named this cell as NULL, in a column of any type.
    #[inline]
    pub(super) fn is_null(&self, cell: &str) -> bool {
        self.csv.null_value.as_deref() == Some(cell)
            || self.null_regex.as_ref().is_some_and(|regex| regex.is_match(cell))
    }
}

/// Fails if a file has too many columns, or JSON too many fields. `parent` is the path of the object that has
/// the last of those, if that is not a whole row.
pub(super) fn check_column_count(file: &str, count: usize, parent: &str) -> Result<()> {
    if count <= MAX_COLUMNS {
        return Ok(());
    }
    let remedy = match parent {
        "" => "save it with a row for each thing, and a column for each of their properties"
            .to_owned(),
        _ => format!(
            "keep \"{parent}\" as the text of its JSON, with {}",
            option_text(TEXT_KEY, parent)
        ),
    };
    exec_err!("{file} has over {MAX_COLUMNS} columns or fields, which is the limit: {remedy}")
}

fn compile_null_regex(pattern: &str) -> Result<Regex> {
    Regex::new(pattern)
        .map_err(|error| config_datafusion_err!("format.null_regex is not valid: {error}"))
}
