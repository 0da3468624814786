//! Turning Ballista's errors back into the sentences that a local query would give.
//!
//! An error reaches the client as the debug text of its value, behind the stages that it went through:
//!
//! ```text
//! Job 4fZ failed: Job failed due to stage 1 failed: Task failed due to runtime execution error:
//! DataFusionError(Execution("the weight \"w\" has the value -1"))
//! ```
//!
//! The cause is in its quoted strings, or where it has none, in the name of its innermost variant.

use ballista_core::error::BallistaError;
use datafusion::common::DataFusionError;

/// The words that Ballista puts just before the debug text of a task's error.
const CAUSE_PREFIXES: [&str; 3] =
    ["due to runtime execution error: ", "due to IO error: ", "most recent failure reason: "];

/// An error of one of Ballista's servers.
pub(super) fn external(error: BallistaError) -> DataFusionError {
    DataFusionError::External(Box::new(error))
}

/// Reduces the error of a job to its cause. Errors other than those of execution stay as they are.
pub(super) fn in_plain_words(error: DataFusionError) -> DataFusionError {
    match error.find_root() {
        DataFusionError::Execution(text) => DataFusionError::Execution(extract_cause(text)),
        _ => error,
    }
}

/// Strips Ballista's prefixes from an error's text. If debug text is left, it returns the causes in
/// its quoted strings, each of which may be wrapped in the same way.
fn extract_cause(text: &str) -> String {
    let mut text = text.trim();
    for wrapper in ["Job ", "Job failed due to stage ", "Error planning job "] {
        if let Some((_, rest)) = text.strip_prefix(wrapper).and_then(|rest| rest.split_once(": ")) {
            text = rest;
        }
    }
    if let Some((_, cause)) = CAUSE_PREFIXES.iter().find_map(|words| text.split_once(words)) {
        text = cause;
    }
    if !is_debug_text(text) {
        return text.to_owned();
    }
    // The headers of a response say nothing of the cause.
    let value = text.split(", metadata: MetadataMap").next().unwrap_or(text);
    let mut causes: Vec<_> =
        quoted_strings(value).iter().map(|inner| extract_cause(inner)).collect();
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
            if character == '\\' {
                string.extend(unescape(&mut characters));
            } else {
                string.push(character);
            }
        }
        strings.push(string);
    }
    strings
}

/// Reads what follows a backslash, and returns the character that the escape stands for.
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

/// The name of the innermost variant as words: `divide by zero` for `ArrowError(DivideByZero,
/// None)`.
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
            assert_eq!(extract_cause(&text), cause);
        }
    }
}
