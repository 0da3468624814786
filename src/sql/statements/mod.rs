//! The statements that this crate runs itself.

mod execute;
mod index;
mod session;

#[cfg(feature = "cli")]
pub(crate) use self::execute::execute_plan;
pub use self::session::SessionContextExt;
