//! Fixes how a struct's fields are laid out in a saved index.
//!
//! A saved index holds no names, so only a field's place and type say what its bytes mean. If those
//! came from the struct's declaration, tidying a struct would change the format in silence. So each
//! stored struct states its layout apart from its declaration, with [`stored!`].

/// Implements [`Stored`](super::Stored) for a struct, from a statement of its format.
///
/// ```text
/// stored! {
///     Tree {
///         1 => levels: Vec<Vec<f64>>,
///         2 => rows: u32,
///         3 => is_sorted: bool [since 2, else false],
///     }
///     implied { fan_out = 16 }
///     unsaved { cache }
/// }
/// ```
///
/// - The number is the field's place in the file, and the type is what is written there. Neither
///   may change once released. The struct is free to rename and reorder its fields.
/// - `[since 2, else false]` marks a field that version 2 added, and gives its value in older
///   files.
/// - An `implied` field is not written, since the format fixes its value. A struct that has another
///   value there cannot be stored.
/// - An `unsaved` field is not written either, and has its default when it is loaded.
///
/// It does not compile if a field is left out or has another type, or if the places are out of
/// order.
macro_rules! stored {
    (
        $name:ident $(<$parameter:ident>)? {
            $($place:literal => $field:tt: $type:ty $([since $version:literal, else $older:expr])?,)+
        }
        $(implied { $($implied:ident = $value:expr),+ $(,)? })?
        $(unsaved { $($unsaved:ident),+ })?
    ) => {
        const _: () = assert!(
            $crate::stored::counts_from_one(&[$($place),+]),
            "the places of stored fields must be 1, 2, 3 and so on",
        );

        impl$(<$parameter: $crate::stored::Stored>)? $crate::stored::Stored for $name$(<$parameter>)? {
            fn store<'a>(&'a self, to: &mut $crate::stored::Writer<'a>) {
                $(<$type as $crate::stored::Stored>::store(&self.$field, to);)+
                $($(if self.$implied != $value {
                    let field = stringify!($implied);
                    to.failure = Some(format!("the format has no room for its {field}"));
                })+)?
            }

            #[allow(clippy::init_numbered_fields, reason = "one form serves tuple structs too")]
            fn load(from: &mut $crate::stored::Reader) -> $crate::stored::LoadResult<Self> {
                Ok(Self {
                    $($field: $(if from.version() < $version { $older } else)? {
                        from.read::<$type>()?
                    },)+
                    $($($implied: $value,)+)?
                    $($($unsaved: Default::default(),)+)?
                })
            }
        }
    };
}
pub(crate) use stored;

/// Whether `places` is 1, 2, 3 and so on.
pub(crate) const fn counts_from_one(places: &[usize]) -> bool {
    match places {
        [] => true,
        [before @ .., last] => *last == places.len() && counts_from_one(before),
    }
}

#[cfg(test)]
mod tests {
    use super::counts_from_one;
    use crate::stored::{LoadResult, Reader, Writer};

    /// Declared in another order than it is stored in.
    #[derive(Debug, PartialEq)]
    struct Tree {
        fan_out: usize,
        is_sorted: bool,
        rows: u16,
        depth: u8,
    }

    stored! {
        Tree {
            1 => depth: u8,
            2 => rows: u16,
            3 => is_sorted: bool [since 2, else false],
        }
        implied { fan_out = 16 }
    }

    const TREE: Tree = Tree { fan_out: 16, is_sorted: true, rows: 0x0302, depth: 1 };

    fn read(version: u32, outline: &[u8]) -> LoadResult<Tree> {
        Reader::whole(version, outline, &Vec::new(), 0..0)
    }

    #[test]
    fn fields_are_stored_by_their_places_whatever_their_order_in_the_struct() {
        assert_eq!(Writer::of(&TREE).outline, [1, 2, 3, 1]);
        assert_eq!(read(2, &[1, 2, 3, 1]).unwrap(), TREE);
    }

    #[test]
    fn a_field_is_not_read_from_a_version_that_came_before_it() {
        assert_eq!(read(1, &[1, 2, 3]).unwrap(), Tree { is_sorted: false, ..TREE });
        assert!(read(1, &[1, 2, 3, 1]).is_err());
        assert!(read(2, &[1, 2, 3]).is_err());
    }

    #[test]
    fn another_value_than_the_implied_one_is_not_stored() {
        assert_eq!(Writer::of(&TREE).failure, None);
        assert!(Writer::of(&Tree { fan_out: 3, ..TREE }).failure.unwrap().contains("fan_out"));
    }

    #[test]
    fn places_out_of_order_or_with_a_gap_are_refused() {
        assert!(counts_from_one(&[1, 2, 3]));
        assert!(!counts_from_one(&[2, 1, 3]));
        assert!(!counts_from_one(&[1, 3]));
    }
}
