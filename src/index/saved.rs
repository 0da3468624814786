//! Structures as saved indexes hold them: each as a tag, and then its fields.

use std::any::Any;
use std::sync::Arc;

use super::grid::{CountedGrid, Counter, WeightedGrid};
use super::{Blocks, ColorBuckets, Method, PerColor, Sampling, Staircase, Structure, Tiers};
use crate::stored::{Fault, Loaded, Reader, Stored, Writer};

macro_rules! tagged {
    ($($tag:literal => $kind:ty),+ $(,)?) => {
        impl Stored for Arc<dyn Structure> {
            fn store<'a>(&'a self, to: &mut Writer<'a>) {
                let structure: &dyn Any = &**self;
                $(if let Some(structure) = structure.downcast_ref::<$kind>() {
                    to.tag($tag);
                    return structure.store(to);
                })+
                to.failure = Some("its structure has no tag".to_owned());
            }

            fn load(from: &mut Reader) -> Loaded<Self> {
                Ok(match from.read::<u8>()? {
                    $($tag => Arc::new(from.read::<$kind>()?),)+
                    _ => return Err(Fault::Malformed),
                })
            }
        }
    };
}

// A structure whose fields, or their meaning, change takes a new tag. The old one must still load.
tagged! {
    0 => Tiers,
    1 => PerColor,
    2 => Blocks,
    3 => ColorBuckets,
    4 => Sampling,
    5 => Staircase,
    6 => Counter,
    7 => CountedGrid<u8>,
    8 => CountedGrid<u16>,
    9 => CountedGrid<u32>,
    10 => WeightedGrid,
}

/// By its name in SQL.
impl Stored for Method {
    fn store<'a>(&'a self, to: &mut Writer<'a>) {
        to.blob(self.to_string().as_bytes());
    }

    fn load(from: &mut Reader) -> Loaded<Self> {
        let name: String = from.read()?;
        Self::ALL.into_iter().find(|method| method.to_string() == name).ok_or(Fault::Malformed)
    }
}
