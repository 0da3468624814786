//! Ballista's errors as sentences.
//!
//! An error reaches the client as the debug text of its value, behind the stages that it went through:
//!
//! ```text
//! Job 4fZ failed: Job failed due to stage 1 failed: Task failed due to runtime execution error:
//! DataFusionError(Execution("the weight \"w\" has the value -1"))
//! ```
//!
//! The cause is in its quoted strings, or where it has none, in the name of its innermost variant.

use datafusion::common::DataFusionError;

/// What stands before the debug text of a task's error.
const INTRODUCTIONS: [&str; 3] =
    ["due to runtime execution error: ", "due to IO error: ", "most recent failure reason: "];

pub(super) fn in_plain_words(error: DataFusionError) -> DataFusionError {
    match error.find_root() {
        DataFusionError::Execution(text) => DataFusionError::Execution(plain(text)),
        _ => error,
    }
}

fn plain(text: &str) -> String {
    let mut text = text.trim();
    for wrapper in ["Job ", "Job failed due to stage ", "Error planning job "] {
        if let Some((_, rest)) = text.strip_prefix(wrapper).and_then(|rest| rest.split_once(": ")) {
            text = rest;
        }
    }
    if let Some((_, cause)) = INTRODUCTIONS.iter().find_map(|words| text.split_once(words)) {
        text = cause;
    }
    if !is_debug_text(text) {
        return text.to_owned();
    }
    // The headers of a response say nothing of the cause.
    let value = text.split(", metadata: MetadataMap").next().unwrap_or(text);
    let mut causes: Vec<_> = quoted_strings(value).iter().map(|inner| plain(inner)).collect();
    causes.retain(|cause| !cause.is_empty());
    causes.dedup();
    if causes.is_empty() { innermost_variant(value) } else { causes.join(": ") }
}

/// Whether text has the form `Name(...)` or `Name { ... }`.
fn is_debug_text(text: &str) -> bool {
    let after_name = text.trim_start_matches(char::is_alphanumeric);
    text.starts_with(char::is_uppercase)
        && (after_name.starts_with('(') || after_name.starts_with(" { "))
        && text.ends_with([')', '}'])
}

/// The strings in debug text, without their escapes.
fn quoted_strings(text: &str) -> Vec<String> {
    let mut strings = Vec::new();
    let mut characters = text.chars();
    while characters.any(|character| character == '"') {
        let mut string = String::new();
        while let Some(character) = characters.next().filter(|&character| character != '"') {
            string.extend(if character == '\\' {
                unescape(&mut characters)
            } else {
                Some(character)
            });
        }
        strings.push(string);
    }
    strings
}

/// Reads what follows a backslash.
fn unescape(characters: &mut std::str::Chars) -> Option<char> {
    match characters.next()? {
        'n' => Some('\n'),
        'r' => Some('\r'),
        't' => Some('\t'),
        '0' => Some('\0'),
        'u' => {
            let digits: String = characters.skip(1).take_while(|&digit| digit != '}').collect();
            char::from_u32(u32::from_str_radix(&digits, 16).ok()?)
        }
        other => Some(other),
    }
}

/// `divide by zero`, for `ArrowError(DivideByZero, None)`.
fn innermost_variant(text: &str) -> String {
    let variants = text.split([',', ')']).next().unwrap_or(text);
    let mut words = String::new();
    for character in variants.rsplit('(').next().unwrap_or(variants).chars() {
        if character.is_uppercase() && !words.is_empty() {
            words.push(' ');
        }
        words.extend(character.to_lowercase());
    }
    words
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cause_is_taken_out_of_its_wrappers() {
        let task = "Job 4fZ failed: Job failed due to stage 1 failed: Task failed due to runtime execution error: ";
        let message = "the weight \"a\\b\u{a0}é\" is Timestamp(ns, \"UTC\")\nand more";
        for (text, cause) in [
            (format!("{task}DataFusionError(Execution({message:?}))\n"), message),
            (format!("{task}DataFusionError(ArrowError(DivideByZero, Some(\"\")))"), "divide by zero"),
            (format!("{task}General({:?})", "Context(\"first\", Plan(\"second\"))"), "first: second"),
            ("Job a failed: Error planning job a: DataFusionError(Plan(\"no\"))".to_owned(), "no"),
            (r#"Status { code: Unknown, message: "lost", metadata: MetadataMap { headers: {"a": "b"} } }"#.to_owned(), "lost"),
            ("Job a failed: no executor is left".to_owned(), "no executor is left"),
        ] {
            assert_eq!(plain(&text), cause);
        }
    }
}
