//! Saving and loading a structure whose type is known only at run time.
//!
//! A saved index holds a one-byte tag for the type, and then the structure's fields. Each structure
//! states the layout of those beside its own declaration.

use std::any::Any;
use std::sync::Arc;

use super::grid::{CountedGrid, RowCounter, WeightedGrid};
use super::{Blocks, ColorBuckets, Method, PerColor, Sampling, Staircase, Structure, Tiers};
use crate::stored::{LoadError, LoadResult, Reader, Stored, Writer};

/// Implements [`Stored`] for a structure of any of the listed types.
macro_rules! tagged {
    ($($tag:literal => $kind:ty [since $version:literal]),+ $(,)?) => {
        impl Stored for Arc<dyn Structure> {
            fn store<'a>(&'a self, to: &mut Writer<'a>) {
                let structure: &dyn Any = &**self;
                $(if let Some(structure) = structure.downcast_ref::<$kind>() {
                    to.tag($tag);
                    return structure.store(to);
                })+
                to.failure = Some("its structure has no tag".to_owned());
            }

            fn load(from: &mut Reader) -> LoadResult<Self> {
                Ok(match from.read::<u8>()? {
                    $($tag if from.version() >= $version => Arc::new(from.read::<$kind>()?),)+
                    _ => return Err(LoadError::Malformed),
                })
            }
        }
    };
}

// Each structure has a tag, and the version of the format that brought it. A structure whose fields
// change their meaning takes a new tag, and the old one must still load.
tagged! {
    0 => Tiers [since 1],
    1 => PerColor [since 1],
    2 => Blocks [since 1],
    3 => ColorBuckets [since 1],
    4 => Sampling [since 1],
    5 => Staircase [since 1],
    6 => RowCounter [since 1],
    7 => CountedGrid<u8> [since 1],
    8 => CountedGrid<u16> [since 1],
    9 => CountedGrid<u32> [since 1],
    10 => WeightedGrid [since 1],
}

/// The word that stands for a method in a file. It stays, whatever SQL comes to call the method.
fn stored_name(method: Method) -> &'static str {
    match method {
        Method::Auto => "auto",
        Method::Blocks => "blocks",
        Method::ColorBuckets => "color_buckets",
        Method::PerColor => "per_color",
        Method::Sampling => "sampling",
        Method::Staircase => "staircase",
    }
}

impl Stored for Method {
    fn store<'a>(&'a self, to: &mut Writer<'a>) {
        to.blob(stored_name(*self).as_bytes());
    }

    fn load(from: &mut Reader) -> LoadResult<Self> {
        let name: String = from.read()?;
        let method = Self::ALL.into_iter().find(|&method| stored_name(method) == name);
        method.ok_or(LoadError::Malformed)
    }
}
