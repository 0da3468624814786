//! Shannon and Rényi entropy over boxes of up to four columns, answered from an index, for
//! [Apache DataFusion](https://datafusion.apache.org).
#![cfg_attr(feature = "sql", doc = concat!("\n", include_str!("../docs/embedding.md")))]
// Without `sql` the kernels are built for their tests alone.
#![cfg_attr(not(feature = "sql"), allow(dead_code, unused_imports))]

// Each module imports only from those before it.
mod simd;

mod measure;

mod stored;

mod estimate;

mod index;

mod partition;

#[cfg(feature = "sql")]
mod runtime;

#[cfg(feature = "sql")]
mod columns;

#[cfg(feature = "sql")]
mod lookup;

#[cfg(feature = "sql")]
mod query;

#[cfg(feature = "sql")]
mod storage;

#[cfg(feature = "sql")]
mod explore;

#[cfg(feature = "sql")]
mod table;

#[cfg(feature = "sql")]
mod standalone;

#[cfg(feature = "sql")]
mod sql;

#[cfg(feature = "cli")]
mod text;

#[cfg(feature = "cli")]
mod files;

#[cfg(feature = "repack")]
mod repack;

// These three are for the crate's own command and benchmarks, and are not part of the API.
#[cfg(feature = "cluster")]
#[doc(hidden)]
pub mod cluster;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;

#[cfg(feature = "_bench")]
#[doc(hidden)]
pub mod bench;

/// The guide's page on embedding, whose code is run as a test.
#[cfg(all(doctest, feature = "cli"))]
#[doc = include_str!("../docs/guide/embedding.md")]
struct EmbeddingGuide;

#[cfg(feature = "map")]
pub use explore::MapSpec;
#[cfg(feature = "cli")]
pub use files::{open_path, register_readers};
pub use index::Method;
pub use measure::Divergence;
pub use partition::Objective;
#[cfg(feature = "repack")]
pub use repack::{FileReport, Lever, Pruning, Repack, RepackProgress, RepackReport, Step};
#[cfg(feature = "sql")]
pub use {
    explore::PartitionSpec,
    lookup::IndexSpec,
    runtime::{Progress, Stage},
    sql::{SessionContextExt, register},
    standalone::{Bound, Bounds, EntropyIndex, Error, ErrorKind, Measure, Monitor},
    table::IndexedTable,
};
