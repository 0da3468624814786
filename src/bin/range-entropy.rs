//! `range-entropy`: the DataFusion shell with entropy indexes, and commands that use them.
//!
//! The commands are in the library's `cli` module. The binary only chooses the allocator.

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() {
    datafusion_range_entropy::cli::main();
}
