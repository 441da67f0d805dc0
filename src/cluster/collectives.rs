//! Messages between ranks. Each is cut into pieces whose length fits the 32-bit counts of MPI.

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Cluster;
use super::transport::{MESSAGE_BYTES, Reduction};
use crate::error::{Error, ErrorKind, Result};

/// Values that rank 0 holds at a time while others stream to it: 8 MiB.
const STREAM_VALUES: usize = if cfg!(test) { 100 } else { 1 << 20 };

impl Cluster {
    /// Collective: waits until every rank has come here.
    pub fn barrier(&self) {
        self.reduce("barrier", &mut [0.0], Reduction::Max);
    }

    /// Collective: gives every rank the values of rank `from`.
    pub fn broadcast<T: Pod>(&self, values: &mut [T], from: usize) {
        self.transport.enter("broadcast");
        self.broadcast_plain(values, from);
    }

    /// Collective: gives every rank the record of rank 0, which alone must pass one.
    /// Records travel as JSON: send floating-point numbers that must arrive exactly as slices.
    pub fn broadcast_record<T: Serialize + DeserializeOwned>(&self, record: Option<T>) -> T {
        self.transport.enter("broadcast_record");
        let record = record.filter(|_| self.is_root());
        let mut bytes = record.as_ref().filter(|_| self.size() > 1).map(encode).unwrap_or_default();
        let mut length = [bytes.len()];
        self.broadcast_plain(&mut length, 0);
        bytes.resize(length[0], 0);
        self.broadcast_plain(&mut bytes, 0);
        record.unwrap_or_else(|| decode(&bytes))
    }

    /// Collective: sums each element over the ranks.
    pub fn sum(&self, values: &mut [f64]) {
        self.reduce("sum", values, Reduction::Sum);
    }

    /// Collective: takes each element's maximum over the ranks.
    pub fn max(&self, values: &mut [f64]) {
        self.reduce("max", values, Reduction::Max);
    }

    /// Collective: whether the condition holds on any rank.
    pub fn any(&self, condition: bool) -> bool {
        let mut flag = [f64::from(condition)];
        self.reduce("any", &mut flag, Reduction::Max);
        flag[0] > 0.0
    }

    /// Collective: every rank's values, of any length, end to end in rank order.
    pub fn all_gather(&self, own: &[f64]) -> Vec<f64> {
        self.transport.enter("all_gather");
        self.all_gather_plain(own, &self.all_gather_equal(&[own.len()]))
    }

    /// Collective: every rank's record, in rank order. Records travel as JSON.
    pub fn all_gather_records<T: Serialize + DeserializeOwned>(&self, own: &T) -> Vec<T> {
        self.transport.enter("all_gather_records");
        let own = encode(own);
        let lengths = self.all_gather_equal(&[own.len()]);
        let all = self.all_gather_plain(&own, &lengths);
        let mut rest = &all[..];
        lengths.iter().map(|&length| decode(rest.split_off(..length).expect("lengths add up"))).collect()
    }

    /// May block until rank `to` receives.
    pub fn send(&self, to: usize, values: &[f64]) {
        self.send_receive(Some(to), values, None);
    }

    pub fn receive(&self, from: usize) -> Vec<f64> {
        self.send_receive(None, &[], Some(from))
    }

    /// Sends and receives at once, so neighbours cannot deadlock. Without `from`, the result is empty.
    pub fn send_receive(&self, to: Option<usize>, values: &[f64], from: Option<usize>) -> Vec<f64> {
        let mut length = [0usize];
        self.transfer(to, &[values.len()], from, &mut length);
        let mut received = vec![0.0; length[0]];
        self.transfer(to, values, from, &mut received);
        received
    }

    /// Collective: sends `outgoing[r]` to each rank r and returns what each rank sent here.
    pub fn exchange(&self, mut outgoing: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
        self.transport.enter("exchange");
        let (rank, size) = (self.rank, self.size());
        assert_eq!(outgoing.len(), size, "one message for each rank");
        let mut incoming = vec![Vec::new(); size];
        incoming[rank] = std::mem::take(&mut outgoing[rank]);
        for distance in 1..size {
            let (to, from) = ((rank + distance) % size, (rank + size - distance) % size);
            incoming[from] = self.send_receive(Some(to), &std::mem::take(&mut outgoing[to]), Some(from));
        }
        incoming
    }

    /// Collective: hands every rank's rows, which may differ in length, in rank order to `consume` on rank 0.
    /// A failure of `consume` is returned on all ranks.
    pub fn stream_rows_to_root<'r, T: Pod>(
        &self,
        own: impl ExactSizeIterator<Item = &'r [T]>,
        mut consume: impl FnMut(&[T]) -> Result<()>,
    ) -> Result<()> {
        self.transport.enter("stream_rows_to_root");
        let counts = self.all_gather_equal(&[own.len()]);
        if !self.is_root() {
            for row in own {
                // The first word is the row's length, and the last is padded.
                let mut words = vec![0.0; 1 + size_of_val(row).div_ceil(8)];
                words[0] = row.len() as f64;
                bytemuck::cast_slice_mut(&mut words[1..])[..row.len()].copy_from_slice(row);
                self.send(0, &words);
            }
            return self.agree(Ok(()));
        }
        let mut outcome = own.into_iter().try_for_each(&mut consume);
        // After a failure the rest is still received, or the senders would wait for ever.
        for from in (1..self.size()).flat_map(|from| std::iter::repeat_n(from, counts[from])) {
            let words = self.receive(from);
            outcome = outcome.and_then(|()| consume(&bytemuck::cast_slice(&words[1..])[..words[0] as usize]));
        }
        self.agree(outcome)
    }

    /// Collective: hands every rank's rows, in rank order and a few at a time, to `consume` on rank 0,
    /// with the number of the first row of each piece. A failure of `consume` is returned on all ranks.
    pub fn stream_to_root(
        &self,
        own: &[f64],
        row_length: usize,
        mut consume: impl FnMut(usize, &[f64]) -> Result<()>,
    ) -> Result<()> {
        self.transport.enter("stream_to_root");
        let row_length = row_length.max(1);
        assert_eq!(own.len() % row_length, 0, "whole rows only");
        let piece_length = (STREAM_VALUES / row_length).max(1) * row_length;
        let lengths = self.all_gather_equal(&[own.len()]);
        if !self.is_root() {
            own.chunks(piece_length).for_each(|piece| self.send(0, piece));
            return self.agree(Ok(()));
        }
        let (mut outcome, mut first_row) = (Ok(()), 0);
        // After a failure the rest is still received, or the senders would wait for ever.
        let mut take = |piece: &[f64]| {
            if outcome.is_ok() {
                outcome = consume(first_row, piece);
            }
            first_row += piece.len() / row_length;
        };
        own.chunks(piece_length).for_each(&mut take);
        for (from, length) in lengths.iter().enumerate().skip(1) {
            (0..length.div_ceil(piece_length)).for_each(|_| take(&self.receive(from)));
        }
        self.agree(outcome)
    }

    /// Collective: if any rank failed, all return the error of the lowest such rank.
    /// Any other error takes precedence over a request to stop.
    pub fn agree<T>(&self, outcome: Result<T>) -> Result<T> {
        self.transport.enter("agree");
        if !self.any(outcome.is_err()) {
            return outcome;
        }
        let errors: Vec<Option<Error>> = self.all_gather_records(&outcome.err());
        let first = errors.into_iter().flatten().min_by_key(|error| error.kind == ErrorKind::Stopped);
        Err(first.expect("some rank failed"))
    }

    /// Collective: runs `task` on rank 0 and gives every rank its outcome, as `broadcast_record` does.
    pub fn on_root<T: Serialize + DeserializeOwned>(&self, task: impl FnOnce() -> Result<T>) -> Result<T> {
        self.transport.enter("on_root");
        self.broadcast_record(self.is_root().then(task))
    }

    fn reduce(&self, collective: &'static str, values: &mut [f64], reduction: Reduction) {
        self.transport.enter(collective);
        for piece in values.chunks_mut(MESSAGE_BYTES / size_of::<f64>()) {
            self.communicate(size_of_val(piece), |transport| transport.reduce(piece, reduction));
        }
    }

    fn broadcast_plain<T: Pod>(&self, values: &mut [T], from: usize) {
        for piece in cast_slice_mut::<T, u8>(values).chunks_mut(MESSAGE_BYTES) {
            let sent = if self.rank == from { piece.len() } else { 0 };
            self.communicate(sent, |transport| transport.broadcast(piece, from));
        }
    }

    /// Every rank passes the same number of values.
    pub(super) fn all_gather_equal<T: Pod>(&self, own: &[T]) -> Vec<T> {
        self.all_gather_plain(own, &vec![own.len(); self.size()])
    }

    fn all_gather_plain<T: Pod>(&self, own: &[T], lengths: &[usize]) -> Vec<T> {
        let mut all = vec![T::zeroed(); lengths.iter().sum()];
        self.all_gather_into(own, &mut all, lengths);
        all
    }

    pub(super) fn all_gather_into<T: Pod>(&self, own: &[T], all: &mut [T], lengths: &[usize]) {
        if size_of_val(all) <= MESSAGE_BYTES {
            let bytes: Vec<usize> = lengths.iter().map(|length| length * size_of::<T>()).collect();
            return self.communicate(size_of_val(own), |transport| {
                transport.all_gather(cast_slice(own), cast_slice_mut(all), &bytes)
            });
        }
        let mut offset = 0;
        for (from, length) in lengths.iter().enumerate() {
            let part = &mut all[offset..offset + length];
            if from == self.rank {
                part.copy_from_slice(own);
            }
            self.broadcast_plain(part, from);
            offset += length;
        }
    }

    /// Sends and receives values whose number both ends know.
    pub(super) fn transfer<T: Pod>(
        &self,
        to: Option<usize>,
        sent: &[T],
        from: Option<usize>,
        received: &mut [T],
    ) {
        let mut sent = cast_slice::<T, u8>(sent).chunks(MESSAGE_BYTES);
        let mut received = cast_slice_mut::<T, u8>(received).chunks_mut(MESSAGE_BYTES);
        loop {
            let (outgoing, incoming) = (to.zip(sent.next()), from.zip(received.next()));
            if outgoing.is_none() && incoming.is_none() {
                return;
            }
            let bytes = outgoing.map_or(0, |(_, piece)| piece.len());
            self.communicate(bytes, |transport| transport.send_receive(outgoing, incoming));
        }
    }
}

fn encode<T: Serialize>(record: &T) -> Vec<u8> {
    serde_json::to_vec(record).expect("records are plain data")
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> T {
    serde_json::from_slice(bytes).expect("ranks exchange records of one type, with finite numbers")
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Rank 1 holds nothing, and rank 2 more than one message can.
    fn own_values(rank: usize) -> Vec<f64> {
        (0..[30, 0, 1500, 9, 600][rank]).map(|index| (rank * 10_000 + index) as f64).collect()
    }

    #[test]
    fn long_messages_arrive_whole_in_pieces() {
        let all: Vec<f64> = (0..5).flat_map(own_values).collect();
        Cluster::with_ranks(5, |cluster| {
            let own = own_values(cluster.rank());
            assert_eq!(cluster.all_gather(&own), all);
            assert_eq!(cluster.all_gather_shared(own.clone())[..], all[..]);
            assert_eq!(cluster.all_gather_records(&own).concat(), all);
            assert_eq!(cluster.exchange(vec![own.clone(); 5]).concat(), all);

            let mut values = if cluster.rank() == 2 { own } else { vec![0.0; 1500] };
            cluster.broadcast(&mut values, 2);
            cluster.sum(&mut values);
            assert_eq!(values, own_values(2).iter().map(|value| 5.0 * value).collect::<Vec<_>>());
        });
    }

    #[test]
    fn rank_0_sees_all_rows_in_order_but_few_at_a_time() {
        let seen = Cluster::with_ranks(5, |cluster| {
            let mut seen = Vec::new();
            let consume = |first_row: usize, rows: &[f64]| {
                assert!(first_row * 3 == seen.len() && rows.len() <= STREAM_VALUES);
                seen.extend_from_slice(rows);
                Ok(())
            };
            cluster.stream_to_root(&own_values(cluster.rank()), 3, consume).unwrap();
            seen
        });
        assert_eq!(seen[0], (0..5).flat_map(own_values).collect::<Vec<_>>());
    }

    #[test]
    fn a_failure_reaches_every_rank() {
        Cluster::with_ranks(3, |cluster| {
            let own = [Ok(()), Err(Error::stopped("signal")), Err(Error::input("bad file"))];
            assert_eq!(cluster.agree(own[cluster.rank()].clone()).unwrap_err().message, "bad file");
            let full = |_: usize, _: &[f64]| Err(Error::other("disk full"));
            let streamed = cluster.stream_to_root(&own_values(cluster.rank()), 1, full);
            assert_eq!(streamed.unwrap_err().message, "disk full");
            assert_eq!(cluster.on_root(|| Ok(cluster.rank() + 7)).unwrap(), 7);
        });
    }
}
