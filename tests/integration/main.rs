//! Tests through the public API and the shell.

#![allow(clippy::cast_possible_wrap, reason = "test inputs are small")]

mod aggregates;
mod approximate;
mod buckets;
#[cfg(feature = "cluster")]
mod cluster;
mod csv;
mod differential;
mod docs;
mod encodings;
mod limits;
mod map;
mod real_data;
mod repack;
mod saved;
mod shards;
mod shell;
mod slt;
mod stale;
mod support;
mod tables;
mod updates;

#[path = "../../src/measure/reference.rs"]
mod reference;

#[path = "../release/mod.rs"]
mod release;
