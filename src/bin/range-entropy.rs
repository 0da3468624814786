//! `range-entropy`: the DataFusion shell with entropy indexes, and commands that use them.

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() {
    datafusion_range_entropy::cli::main();
}
