//! Finding the column that a loosely written name means.
//!
//! People type `dep_delay` for a header that says `Dep Delay`. Two names are alike if they have the
//! same words, whatever their case. Words are separated by spaces, underscores, hyphens or periods.

/// The words of a name, in lower case.
pub(crate) fn name_words(name: &str) -> Vec<String> {
    name.split([' ', '_', '-', '.'])
        .filter(|word| !word.is_empty())
        .map(str::to_lowercase)
        .collect()
}

/// The position of `name` in `known`, or else that of the only name there that has the same words.
pub(crate) fn find_name(name: &str, known: &[impl AsRef<str>]) -> Option<usize> {
    if let Some(exact) = known.iter().position(|known| known.as_ref() == name) {
        return Some(exact);
    }
    let words = name_words(name);
    let mut alike = (0..known.len()).filter(|&at| name_words(known[at].as_ref()) == words);
    let first = alike.next()?;
    alike.next().is_none().then_some(first)
}
