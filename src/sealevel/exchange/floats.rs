//! Sends records between ranks with their floating-point numbers exact.
//!
//! A record travels as JSON, which can change a number's last bit and has no NaN. So the numbers are taken
//! out of the record, travel as a slice, and are put back on arrival.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::cluster::Cluster;
use crate::error::Result;

pub trait Floats: Serialize + DeserializeOwned {
    /// Every floating-point number of the record, always in the same order.
    fn floats(&mut self) -> impl Iterator<Item = &mut f64>;

    /// Leaves zeros in their places.
    fn take_floats(&mut self) -> Vec<f64> {
        self.floats().map(std::mem::take).collect()
    }

    fn put_floats(&mut self, values: &[f64]) {
        self.floats().zip(values).for_each(|(place, value)| *place = *value);
    }
}

impl<T: Floats> Floats for Vec<T> {
    fn floats(&mut self) -> impl Iterator<Item = &mut f64> {
        self.iter_mut().flat_map(T::floats)
    }
}

/// Collective: runs `task` on rank 0 and gives every rank its outcome.
pub fn on_root<T: Floats>(cluster: &Cluster, task: impl FnOnce() -> Result<T>) -> Result<T> {
    let mut values = Vec::new();
    let mut record = cluster.on_root(|| {
        let mut record = task()?;
        values = record.take_floats();
        Ok(record)
    })?;
    values.resize(record.floats().count(), 0.0);
    cluster.broadcast(&mut values, 0);
    record.put_floats(&values);
    Ok(record)
}

/// Collective: the records of all ranks, in rank order.
pub fn all_gather<T: Floats>(cluster: &Cluster, mut own: Vec<T>) -> Vec<T> {
    let values = cluster.all_gather(&own.take_floats());
    let mut records: Vec<T> = cluster.all_gather_records(&own).into_iter().flatten().collect();
    records.put_floats(&values);
    records
}

#[cfg(test)]
mod tests {
    use super::*;

    impl Floats for f64 {
        fn floats(&mut self) -> impl Iterator<Item = &mut f64> {
            std::iter::once(self)
        }
    }

    #[test]
    fn every_bit_arrives_and_so_does_a_nan() {
        let sevenths = (1..200).map(|k| f64::from(k) / 7.0);
        let values: Vec<f64> = sevenths.chain([f64::NAN, f64::NEG_INFINITY, -0.0]).collect();
        let bits = |values: &[f64]| values.iter().map(|value| value.to_bits()).collect::<Vec<_>>();
        Cluster::with_ranks(3, |cluster| {
            assert_eq!(bits(&on_root(cluster, || Ok(values.clone())).unwrap()), bits(&values));
            let own = if cluster.rank() == 1 { Vec::new() } else { values.clone() };
            assert_eq!(bits(&all_gather(cluster, own)), bits(&values.repeat(2)));
        });
    }
}
