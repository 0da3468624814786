//! Damages small files at random. Each must then give an error, or a table that can be read whole.
//!
//! `FUZZ_ROUNDS` sets the number of files, and `FUZZ_SEED` the seed of the first.

use std::sync::Arc;

use datafusion::datasource::listing::{
    ListingOptions, ListingTable, ListingTableConfig, ListingTableUrl,
};
use datafusion::error::Result;
use datafusion::prelude::SessionContext;
use rand::prelude::*;

const SEEDS: [(&str, &str); 9] = [
    (
        "csv",
        "n,day,c\n1,2024-01-31,\"a,b\"\n2.5,2024-02-01T10:00:00+01:00,é\nn,day,c\n3,NA,\"x\ny\"\n",
    ),
    (
        "csv",
        "Title\r\n\r\nn;day\r\n1,5;25.03.2024 10:00\r\n1.234,5;01.04.2024 11:00\r\n\r\nTotal;3\r\n",
    ),
    ("csv", "id\tname\tplace\n1\tash\t\"Old\n2\telm\tway\n3\tfir\t12\"\n"),
    ("csv", "\"a\" \"b\"\n\"1\" \"x \\\" y\" 0.5\n\"2\" NA 12\n"),
    (
        "csv",
        "#separator \\x09\n#unset_field\t-\n#fields\tts\tok\ts\n#types\ttime\tbool\tstring\n17.25\tT\t-\n#close\n",
    ),
    ("csv", "n\n1\n\"\"\n1.10\n1.1\n"),
    (
        "json",
        "{\"n\": 1, \"t\": \"2024-01-31T10:00:00Z\", \"o\": {\"l\": [1, 2.5]}}\n{\"n\": NaN, \"s\": \"\\u00e9\"}\n",
    ),
    (
        "json",
        "[\n {\"b\": true, \"d\": \"25/03/2024\", \"l\": [{\"x\": null}]},\n {\"b\": false, \"f\": -Infinity}\n]",
    ),
    ("json", "{\"n\": 1}\n{\"n\": \"NA\"}\n{\"n\": 2e3, \"m\": [[1], []]}\n"),
];

const PIECES: [&[u8]; 26] = [
    b",",
    b";",
    b"\t",
    b"|",
    b" ",
    b"\n",
    b"\r",
    b"\"",
    b"\\",
    b"#",
    b"{",
    b"}",
    b"[",
    b"]",
    b":",
    b"-",
    b"0",
    b".",
    b"e9",
    b"\xff",
    b"\0",
    b"\xef\xbb\xbf",
    b"NaN",
    b"null",
    b"99999999999999999999",
    b"Total",
];

fn damaged(seed: &str, rng: &mut StdRng) -> Vec<u8> {
    let mut bytes = seed.as_bytes().to_vec();
    for _ in 0..rng.random_range(0..5) {
        let start = rng.random_range(0..=bytes.len());
        let span = start..bytes.len().min(start + *[0, 0, 1, 2, 9, 40].choose(rng).unwrap());
        let from = rng.random_range(0..seed.len());
        let piece = match rng.random_range(0..4) {
            0 => &[],
            1 => &seed.as_bytes()[from..seed.len().min(from + rng.random_range(1..30))],
            _ => *PIECES.choose(rng).unwrap(),
        };
        bytes.splice(span, piece.iter().copied());
    }
    bytes
}

async fn open(ctx: &SessionContext, format: &str, path: &std::path::Path) -> Result<ListingTable> {
    let state = ctx.state();
    let format = state.get_file_format_factory(format).unwrap().create(&state, &[].into())?;
    let config = ListingTableConfig::new(ListingTableUrl::parse(path.to_string_lossy())?);
    let config = config.with_listing_options(ListingOptions::new(format).with_file_extension(""));
    ListingTable::try_new(config.infer_schema(&state).await?)
}

#[tokio::test]
async fn a_file_that_passes_its_survey_can_be_read() {
    let setting =
        |name, default| std::env::var(name).map_or(default, |text| text.parse::<u64>().unwrap());
    let ctx = SessionContext::new();
    super::register(&ctx).unwrap();
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("file");
    let first = setting("FUZZ_SEED", 0);
    let rounds = setting("FUZZ_ROUNDS", 600);
    let mut read = 0;
    for seed in first..first + rounds {
        let (format, text) = SEEDS[seed as usize % SEEDS.len()];
        let bytes = damaged(text, &mut StdRng::seed_from_u64(seed));
        std::fs::write(&path, &bytes).unwrap();
        let Ok(table) = open(&ctx, format, &path).await else { continue };
        let rows = ctx.read_table(Arc::new(table)).unwrap().collect().await;
        assert!(rows.is_ok(), "seed {seed}: {rows:?}\n{:?}", String::from_utf8_lossy(&bytes));
        read += 1;
    }
    assert!(read > rounds / 4 && read < rounds, "{read} of {rounds} were read");
}
