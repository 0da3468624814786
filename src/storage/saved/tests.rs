//! Saved indexes, fuzzed. `FUZZ_ROUNDS` makes the run longer.

use rand::prelude::*;

use super::file::{SavedFile, write};
use crate::stored::{CURRENT_VERSION, Reader, Writer};

fn samples(version: u32) -> Vec<Vec<u8>> {
    let folder = format!("{}/tests/format-{version}", env!("CARGO_MANIFEST_DIR"));
    let folder = std::fs::read_dir(folder).unwrap();
    let mut paths: Vec<_> = folder.map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|ending| ending == "entropy"));
    paths.sort();
    paths.iter().map(|path| std::fs::read(path).unwrap()).collect()
}

fn loads(bytes: Vec<u8>) -> bool {
    let length = bytes.len() as u64;
    SavedFile::read(bytes, length).is_ok_and(|saved| saved.body().is_ok())
}

/// Where each section's bytes are.
fn sections(bytes: &[u8]) -> [std::ops::Range<usize>; 2] {
    let after =
        |at: usize| at + 12..at + 12 + usize::from_le_bytes(bytes[at..at + 8].try_into().unwrap());
    [after(16), after(after(16).end)]
}

fn mutate(bytes: &mut [u8], random: &mut StdRng) {
    let at = random.random_range(0..bytes.len());
    let patch = match random.random_range(0..4) {
        0 => vec![bytes[at] ^ (1 << random.random_range(0..8))],
        1 => vec![random.random_range(0..12)],
        2 => (u64::MAX >> random.random_range(0..64)).to_le_bytes().to_vec(),
        _ => bytes[random.random_range(0..bytes.len())..].iter().take(64).copied().collect(),
    };
    bytes[at..].iter_mut().zip(patch).for_each(|(byte, new)| *byte = new);
}

#[test]
fn no_damage_loads_and_no_forged_outline_panics() {
    let samples: Vec<_> = (1..=CURRENT_VERSION).flat_map(samples).collect();
    let random = &mut StdRng::seed_from_u64(1);
    assert!(samples.len() > 5 && samples.iter().all(|sample| loads(sample.clone())));
    for _ in 0..std::env::var("FUZZ_ROUNDS").map_or(1000, |rounds| rounds.parse().unwrap()) {
        let sample = samples.choose(random).unwrap();
        let mut damaged = sample.clone();
        match random.random_range(0..4) {
            0 => damaged.truncate(random.random_range(0..sample.len())),
            1 => damaged.push(0),
            2 => mutate(&mut damaged[..64], random),
            _ => mutate(&mut damaged, random),
        }
        assert!(damaged == *sample || !loads(damaged));

        // With its checksum made good again, an outline reaches the parser.
        let mut forged = sample.clone();
        let section = sections(sample).choose(random).unwrap().clone();
        (0..random.random_range(1..4)).for_each(|_| mutate(&mut forged[section.clone()], random));
        let checksum = crc32fast::hash(&forged[section.clone()]);
        forged[section.start - 4..section.start].copy_from_slice(&checksum.to_le_bytes());
        loads(forged);
    }
}

#[test]
fn an_index_in_the_current_format_is_saved_again_byte_for_byte() {
    for sample in samples(CURRENT_VERSION) {
        let saved = SavedFile::read(sample.clone(), sample.len() as u64).unwrap();
        let body = saved.body().unwrap();
        let mut again = Vec::new();
        write(&saved.header, &Writer::of(&body), &mut again, || ()).unwrap();
        assert!(again == sample, "{:?}", saved.header.definition);
    }
}

#[test]
fn a_long_array_has_the_checksum_of_its_bytes_however_it_is_shared_out() {
    let numbers: Vec<u32> = (0..200_000).collect();
    let Writer { outline, arrays, .. } = Writer::of(&numbers);
    assert_eq!(outline[8..], crc32fast::hash(arrays[0]).to_le_bytes());
    assert_eq!(
        Reader::whole::<Vec<u32>>(CURRENT_VERSION, &outline, &arrays.concat(), 0..800_000).unwrap(),
        numbers
    );
}
