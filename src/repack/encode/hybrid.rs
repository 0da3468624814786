//! Parquet's hybrid of run-length encoding and bit packing, which the `parquet` crate does not export.

/// Packed numbers come in groups of this many.
const GROUP: usize = 8;
/// The most groups under one header. That then takes one byte, as it does in other writers' files.
const MAX_GROUPS: usize = 63;

/// Appends numbers of `width` bits each, which is from 1 to 32.
pub(super) fn encode(numbers: &[u32], width: u32, to: &mut Vec<u8>) {
    // The numbers from `unwritten` up to `start` wait to be packed.
    let mut unwritten = 0;
    let mut start = 0_usize;
    for run in numbers.chunk_by(|a, b| a == b) {
        // Only the last packed group of all may be short. So the first numbers of a run go to fill any short group
        // before it, and the rest are written as a run if they are enough.
        let filling = (start - unwritten).next_multiple_of(GROUP) - (start - unwritten);
        if run.len() >= filling + GROUP {
            pack(&numbers[unwritten..start + filling], width, to);
            put_varint((run.len() - filling) << 1, to);
            to.extend(&run[0].to_le_bytes()[..width.div_ceil(8) as usize]);
            unwritten = start + run.len();
        }
        start += run.len();
    }
    pack(&numbers[unwritten..], width, to);
}

/// Packs numbers from the lowest bit up, with zeros to fill the last group.
fn pack(numbers: &[u32], width: u32, to: &mut Vec<u8>) {
    for part in numbers.chunks(GROUP * MAX_GROUPS) {
        let groups = part.len().div_ceil(GROUP);
        put_varint(groups << 1 | 1, to);
        let mut waiting = 0_u64;
        let mut waiting_bits = 0;
        for &number in part.iter().chain(&[0; GROUP]).take(groups * GROUP) {
            waiting |= u64::from(number) << waiting_bits;
            waiting_bits += width;
            while waiting_bits >= 8 {
                to.push(waiting as u8);
                waiting >>= 8;
                waiting_bits -= 8;
            }
        }
    }
}

fn put_varint(mut number: usize, to: &mut Vec<u8>) {
    while number >= 0x80 {
        to.push(number as u8 | 0x80);
        number >>= 7;
    }
    to.push(number as u8);
}

#[cfg(test)]
mod tests {
    #[test]
    fn it_writes_the_example_of_the_format_and_a_run_after_it() {
        let mut bytes = Vec::new();
        super::encode(&[[0, 1, 2, 3, 4, 5, 6].as_slice(), &[7; 101]].concat(), 3, &mut bytes);
        assert_eq!(bytes, [3, 0b1000_1000, 0b1100_0110, 0b1111_1010, 200, 1, 7]);
    }
}
