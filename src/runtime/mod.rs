//! What long work needs: a thread of its own, a way to stop, memory, and someone to report to.

mod background;
pub(crate) mod memory;
mod progress;

pub(crate) use self::background::{CancelToken, in_background};
#[cfg(feature = "repack")]
pub(crate) use self::memory::machine_bytes;
pub(crate) use self::progress::Listener;
pub use self::progress::{Progress, Stage};
