//! Finding places in lists.

/// The place of `item` in a list that has no repeats. An item that is not there is added at the end.
pub(crate) fn find_or_push<T: PartialEq>(list: &mut Vec<T>, item: T) -> usize {
    list.iter().position(|known| *known == item).unwrap_or_else(|| {
        list.push(item);
        list.len() - 1
    })
}

/// Finds the item at `place`, counting through all of `batches` as if they were one list. Returns its
/// batch, and its place within that batch.
pub(super) fn find_in_batches<B>(
    batches: &[B],
    len_of: impl Fn(&B) -> usize,
    mut place: usize,
) -> Option<(&B, usize)> {
    for batch in batches {
        if place < len_of(batch) {
            return Some((batch, place));
        }
        place -= len_of(batch);
    }
    None
}
