//! DDK filter matrices in Rietbroek's binary format, such as `Wbd_2-120.a_1d12p_4`.

use std::path::Path;

use super::text::limits::MAX_DEGREE;
use super::text::{quoted, read_bytes};
use crate::earth::harmonics::wave_at;
use crate::error::{InFile, Result};
use crate::gravity::filter::{Filter, OrderBlock};

const NAME_BYTES: usize = 24;
const LINE_BYTES: usize = 80;

/// Big-endian files swap the first two letters.
pub fn is_start(bytes: &[u8]) -> bool {
    bytes.starts_with(b"BINV") || bytes.starts_with(b"IBNV")
}

pub fn read(path: &Path) -> Result<Filter> {
    parse(&read_bytes(path)?).in_file(path)
}

struct Reader<'a> {
    rest: &'a [u8],
    big_endian: bool,
}

impl<'a> Reader<'a> {
    /// Nothing is allocated for a count that the file does not bear out.
    fn take(&mut self, count: usize, width: usize) -> Result<&'a [u8], String> {
        let taken = count.checked_mul(width).and_then(|length| self.rest.split_off(..length));
        taken.ok_or_else(|| "is cut off: its header claims more than it holds".to_owned())
    }

    fn bits(&mut self, count: usize, width: usize) -> Result<Vec<u64>, String> {
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        let big_endian = self.big_endian;
        let word = |bytes: &[u8]| {
            if big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rfold(0, append) }
        };
        Ok(self.take(count, width)?.chunks_exact(width).map(word).collect())
    }

    fn counts<const N: usize>(&mut self, width: usize) -> Result<[usize; N], String> {
        let bits = self.bits(N, width)?;
        Ok(std::array::from_fn(|i| bits[i] as usize))
    }
}

/// The lowest and highest degree, and where each block ends along the side of the matrix.
fn read_header(reader: &mut Reader) -> Result<(usize, usize, Vec<u64>), String> {
    let version = match reader.take(1, 8)? {
        [_, _, _, _, b'2', b'.', minor @ b'0'..=b'9', _] => minor - b'0',
        other => return Err(format!("has the unknown version {}", quoted(&String::from_utf8_lossy(other)))),
    };
    let kind = reader.take(1, 8)?;
    if !kind.starts_with(b"BDFULLV") {
        let kind = quoted(&String::from_utf8_lossy(kind));
        return Err(format!("holds a matrix of type {kind}, not a block-diagonal filter (BDFULLV0)"));
    }
    reader.take(1, LINE_BYTES)?;
    let [integers, reals, rows, columns] = reader.counts(4)?;
    // The number of values, which the blocks give as well.
    reader.take(2, if version < 4 { 4 } else { 8 })?;
    let [vectors, remarks] = if version > 1 { reader.counts(4)? } else { [0, 0] };
    let [blocks] = reader.counts(4)?;
    reader.take(remarks, LINE_BYTES)?;
    let names = reader.take(integers, NAME_BYTES)?;
    let values = reader.bits(integers, if version > 4 { 8 } else { 4 })?;
    let degree = |name: &str| {
        let found = names.chunks_exact(NAME_BYTES).position(|label| label.starts_with(name.as_bytes()));
        let degree = found.map(|at| values[at] as usize).filter(|&degree| degree <= MAX_DEGREE);
        degree.ok_or_else(|| format!("its header has no valid {name}"))
    };
    reader.take(reals, NAME_BYTES + 8)?;
    reader.take(rows, NAME_BYTES)?;
    let ends = reader.bits(blocks, 4)?;
    reader.take(if version > 2 { columns } else { 0 }, NAME_BYTES)?;
    reader.take(vectors, 8 * rows)?;
    Ok((degree("Lmin")?, degree("Lmax")?, ends))
}

fn parse(bytes: &[u8]) -> Result<Filter, String> {
    if !is_start(bytes) {
        return Err("is not a DDK filter file, such as Wbd_2-120.a_1d12p_4 (they start with BINV)".into());
    }
    let mut reader = Reader { rest: bytes, big_endian: bytes[0] == b'I' };
    let (min_degree, max_degree, ends) = read_header(&mut reader)?;
    if min_degree > max_degree || max_degree < 2 || ends.len() != 2 * max_degree + 1 {
        return Err(format!("its {} blocks do not fit degrees {min_degree} to {max_degree}", ends.len()));
    }
    let mut blocks = Vec::new();
    let mut expected_end = 0;
    // They run C0, C1, S1, C2, S2, ...
    for (number, end) in ends.into_iter().enumerate() {
        let (order, cos_sin) = wave_at(number);
        let first_degree = min_degree.max(order);
        let side = max_degree + 1 - first_degree;
        expected_end += side as u64;
        if end != expected_end {
            return Err(format!("its block for order {order} does not have {side} rows"));
        }
        let weights: Vec<f64> = reader.bits(side * side, 8)?.into_iter().map(f64::from_bits).collect();
        if !weights.iter().all(|weight| weight.abs() < 1e3) {
            return Err(format!("its block for order {order} holds values that are no filter's weights"));
        }
        blocks.push(OrderBlock { order, cos_sin, first_degree, weights });
    }
    if !reader.rest.is_empty() {
        return Err(format!("has {} bytes after its last block", reader.rest.len()));
    }
    Ok(Filter::ByOrder { max_degree, blocks })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::earth::harmonics::CosSin::{Cos, Sin};
    use crate::formats::test_support::damaged;

    /// Degrees 2 and 3, with weights that count up from 0 in steps of 0.01.
    fn sample(version: u8, big_endian: bool) -> Vec<u8> {
        let numbers = |values: &[u64], width: usize| -> Vec<u8> {
            let bytes = |value: &u64| {
                if big_endian {
                    value.to_be_bytes()[8 - width..].to_vec()
                } else {
                    value.to_le_bytes()[..width].to_vec()
                }
            };
            values.iter().flat_map(bytes).collect()
        };
        let mark = if big_endian { "IB" } else { "BI" };
        let parts = [
            format!("{mark}NV2.{version} BDFULLV0{:80}", "a filter").into_bytes(),
            numbers(&[2, 1, 12, 12], 4),
            numbers(&[22, 1], if version < 4 { 4 } else { 8 }),
            numbers(if version > 1 { &[0, 1, 7] } else { &[7] }, 4),
            vec![b' '; if version > 1 { 80 } else { 0 }],
            format!("{:24}{:24}", "Lmax", "Lmin").into_bytes(),
            numbers(&[3, 2], if version > 4 { 8 } else { 4 }),
            vec![b' '; 32 + 12 * 24],
            numbers(&[2, 4, 6, 8, 10, 11, 12], 4),
            vec![b' '; if version > 2 { 12 * 24 } else { 0 }],
            numbers(&Vec::from_iter((0..22).map(|k| (f64::from(k) / 100.0).to_bits())), 8),
        ];
        parts.concat()
    }

    #[test]
    fn all_versions_and_byte_orders_agree() {
        let first = parse(&sample(1, false)).unwrap();
        let Filter::ByOrder { max_degree: 3, blocks } = &first else { panic!("{first:?}") };
        assert_eq!(
            blocks[2],
            OrderBlock { order: 1, cos_sin: Sin, first_degree: 2, weights: vec![0.08, 0.09, 0.1, 0.11] }
        );
        assert_eq!(blocks[5], OrderBlock { order: 3, cos_sin: Cos, first_degree: 3, weights: vec![0.2] });
        for version in 1..=5 {
            assert_eq!(parse(&sample(version, version % 2 == 1)).unwrap(), first);
        }
    }

    #[test]
    fn every_cut_is_refused_and_damage_never_panics() {
        for bytes in [sample(1, false), sample(5, true)] {
            assert!((0..bytes.len()).all(|length| parse(&bytes[..length]).is_err()));
            assert!(damaged(&bytes, 1000).filter(|bytes| parse(bytes).is_err()).count() > 500);
        }
    }
}
