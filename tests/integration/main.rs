//! Tests through the public API and the shell.

#![allow(clippy::cast_possible_wrap, reason = "test inputs are small")]

mod aggregates;
mod approximate;
mod bounds;
mod buckets;
mod cancelling;
#[cfg(feature = "cluster")]
mod cluster;
mod color_types;
mod declining;
mod differential;
mod divergence;
mod docs;
mod encodings;
mod files;
mod forwarding;
mod limits;
mod map;
mod object_store;
mod queries;
mod reading;
mod real_data;
mod rent;
mod repack;
mod saved;
mod shards;
mod shell;
mod slt;
mod stale;
mod standalone;
mod support;
mod tables;
mod unindexed_writes;
mod updates;

#[path = "../../src/measure/reference.rs"]
mod reference;

#[path = "../release/mod.rs"]
mod release;
