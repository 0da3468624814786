//! What long work, such as an index build, needs from the process that it runs in.
//!
//! [`in_background`] gives it a thread and a way to be stopped, [`memory`] says how much memory it
//! may count on, and a [`Listener`] passes its progress and notices on to the user.

mod background;
pub(crate) mod memory;
mod progress;

pub(crate) use self::background::{CancelToken, in_background, on_own_threads};
#[cfg(feature = "repack")]
pub(crate) use self::memory::machine_bytes;
pub(crate) use self::progress::Listener;
pub use self::progress::{Progress, Stage};
