//! The statements that this crate runs itself, because DataFusion has no hook for them.
//!
//! | Module | Job |
//! |---|---|
//! | [`session`] | [`SessionContextExt`], the entry point. It parses a statement, and hands it to one of the other two |
//! | [`index`] | Reads `CREATE INDEX` and `DROP INDEX` from the syntax tree, since DataFusion cannot plan them |
//! | [`execute`] | Runs every other statement from its plan: `CREATE OR REPLACE` of a table and `RESET` of our settings by itself, and the rest through DataFusion |

mod execute;
mod index;
mod session;

pub use self::session::SessionContextExt;
#[cfg(feature = "cli")]
pub(crate) use self::{execute::execute_plan, index::with_index_syntax};
