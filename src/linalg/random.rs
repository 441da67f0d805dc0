//! Random streams that depend on what they are for, and never on which rank draws them.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

pub type Stream = ChaCha8Rng;

/// The stream of one `purpose` for one member (or chain, or sample) at one step.
pub fn stream(seed: u64, purpose: &str, member: u64, step: u64) -> Stream {
    // FNV-1a: the standard library's hasher may change between compilers, and results must not.
    let purpose = purpose
        .bytes()
        .fold(0xcbf2_9ce4_8422_2325_u64, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3));
    let mut key = [0; 32];
    for (bytes, word) in key.chunks_exact_mut(8).zip([seed, purpose, member, step]) {
        bytes.copy_from_slice(&word.to_le_bytes());
    }
    Stream::from_seed(key)
}

/// One standard normal draw.
pub fn normal(stream: &mut impl Rng) -> f64 {
    StandardNormal.sample(stream)
}

pub fn normals(stream: &mut impl Rng, count: usize) -> Vec<f64> {
    (0..count).map(|_| normal(stream)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_part_of_the_key_gives_another_stream() {
        let first = |mut stream: Stream| normal(&mut stream);
        let reference = first(stream(1, "rain", 2, 3));
        assert_eq!(reference, first(stream(1, "rain", 2, 3)));
        for other in [stream(2, "rain", 2, 3), stream(1, "snow", 2, 3), stream(1, "rain", 3, 2)] {
            assert_ne!(reference, first(other));
        }
    }
}
