//! How options are written: the lists in their values, and the form in which a message suggests one.

use std::ops::RangeInclusive;
use std::sync::LazyLock;

use regex::{Captures, Regex};

/// The option that names the columns to keep as text.
pub(crate) const TEXT_KEY: &str = "csv.text";

/// One option as a message suggests it, such as `OPTIONS ('csv.decimal' ',')`.
pub(crate) fn option_text(key: &str, value: &str) -> String {
    let is_of_columns = [TEXT_KEY, "csv.coerce"].contains(&key);
    let value = if is_of_columns { escape_for_column_list(value) } else { value.to_owned() };
    format!("OPTIONS ('{key}' '{}')", value.replace('\'', "''"))
}

/// A message with the options that it suggests written as flags, such as `--option 'csv.decimal=,'`.
pub(crate) fn with_options_as_flags(message: &str) -> String {
    const PAIR: &str = r"'([a-z_.0-9]+)' '((?:[^']|'')*)'";
    static CLAUSES: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(&format!(r"OPTIONS \({PAIR}(?:, {PAIR})*\)")).expect("it is valid")
    });
    static PAIRS: LazyLock<Regex> = LazyLock::new(|| Regex::new(PAIR).expect("it is valid"));
    // SQL doubles a quote within quotes, and a shell ends the quotes for it.
    let flag =
        |pair: Captures| format!("--option '{}={}'", &pair[1], pair[2].replace("''", r"'\''"));
    let flags =
        |clause: &Captures| PAIRS.captures_iter(&clause[0]).map(flag).collect::<Vec<_>>().join(" ");
    CLAUSES.replace_all(message, flags).into_owned()
}

/// The names in a list that has commas between them. Two commas stand for one within a name.
pub(crate) fn column_list(list: &str) -> Vec<String> {
    let names = list.replace(",,", "\0");
    names
        .split(',')
        .map(|name| name.trim().replace('\0', ","))
        .filter(|name| !name.is_empty())
        .collect()
}

/// A name as it has to be written for [`column_list`] to read it back.
pub(crate) fn escape_for_column_list(name: &str) -> String {
    name.replace(',', ",,")
}

/// Reads a list of lines such as `2,7-9,40-`.
pub(super) fn line_list(list: &str) -> Option<Vec<RangeInclusive<u64>>> {
    let lines = |part: &str| {
        let (from, to) = part.split_once('-').unwrap_or((part, part));
        let to = if to.trim().is_empty() { Ok(u64::MAX) } else { to.trim().parse() };
        Some(from.trim().parse().ok()?..=to.ok()?).filter(|lines| !lines.is_empty())
    };
    list.split(',').map(lines).collect()
}
