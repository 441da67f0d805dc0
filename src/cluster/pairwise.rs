//! Exchanges in which every rank knows beforehand what it will receive, so that most pairs of ranks need no message.

use bytemuck::Pod;

use super::Cluster;

impl Cluster {
    /// Collective: a sparse all-to-all. Each rank, this one included, is sent what `outgoing` makes for it, and
    /// `take` gets the `incoming_length` values that come from it. Only one message is held at a time.
    pub fn all_to_all(
        &self,
        mut outgoing: impl FnMut(usize) -> Vec<f64>,
        incoming_length: impl Fn(usize) -> usize,
        mut take: impl FnMut(usize, &[f64]),
    ) {
        self.transport.enter("all_to_all");
        let (rank, size) = (self.rank, self.size());
        take(rank, &outgoing(rank));
        for distance in 1..size {
            let (to, from) = ((rank + distance) % size, (rank + size - distance) % size);
            let mut received = vec![0.0; incoming_length(from)];
            self.transfer(Some(to), &outgoing(to), Some(from), &mut received);
            take(from, &received);
        }
    }

    /// Sends values whose number rank `to` knows. May block until it calls [`Self::receive_into`].
    pub fn send_values<T: Pod>(&self, to: usize, values: &[T]) {
        self.transfer(Some(to), values, None, &mut []);
    }

    pub fn receive_into<T: Pod>(&self, from: usize, values: &mut [T]) {
        self.transfer(None, &[], Some(from), values);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_rank_gets_its_messages_and_empty_ones_cost_nothing() {
        let message = |from: usize, to: usize| vec![(10 * from + to) as f64; 700 * (from * to % 3)];
        Cluster::with_ranks(5, |cluster| {
            let (rank, mut received) = (cluster.rank(), vec![None; 5]);
            let take = |from: usize, values: &[f64]| received[from] = Some(values.to_vec());
            cluster.all_to_all(|to| message(rank, to), |from| message(from, rank).len(), take);
            assert_eq!(received, Vec::from_iter((0..5).map(|from| Some(message(from, rank)))));
            assert_eq!(cluster.traffic().bytes_sent == 0, rank % 3 == 0);
        });
    }
}
