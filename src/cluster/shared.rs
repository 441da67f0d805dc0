//! Large arrays of which the ranks of a node keep one copy between them.
//!
//! The copy is an unlinked file in `/dev/shm`. Unlike an MPI window it is freed without a collective
//! call, so a rank that fails cannot hang while dropping it.

use std::fs::File;
use std::ops::{Deref, Range};
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

use memmap2::{Advice, MmapMut};
use tempfile::NamedTempFile;

use super::{Cluster, partition};

pub struct SharedValues(Storage);

enum Storage {
    Private(Vec<f64>),
    Mapped(MmapMut),
}

impl Deref for SharedValues {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        match &self.0 {
            Storage::Private(values) => values,
            Storage::Mapped(bytes) => bytemuck::cast_slice(bytes),
        }
    }
}

impl SharedValues {
    fn values_mut(&mut self) -> &mut [f64] {
        match &mut self.0 {
            Storage::Private(values) => values,
            Storage::Mapped(bytes) => bytemuck::cast_slice_mut(bytes),
        }
    }
}

impl Cluster {
    /// Collective: as `all_gather`, but each node keeps a single copy if its shared memory has room.
    pub fn all_gather_shared(&self, own: Vec<f64>) -> SharedValues {
        self.transport.enter("all_gather_shared");
        if self.size() == 1 {
            return SharedValues(Storage::Private(own));
        }
        let mut all = self.shared_zeros(self.all_gather_equal(&[own.len()]).iter().sum());
        self.all_gather_into_shared(&own, &mut all);
        all
    }

    /// Collective: room that can be filled again and again, once on each node if its shared memory allows.
    pub fn shared_zeros(&self, length: usize) -> SharedValues {
        let mapping = self.map_on_each_node(length * size_of::<f64>());
        SharedValues(mapping.map_or_else(|| Storage::Private(vec![0.0; length]), Storage::Mapped))
    }

    /// Collective: puts every rank's values, end to end in rank order, at the start of `all`.
    pub fn all_gather_into_shared(&self, own: &[f64], all: &mut SharedValues) {
        self.transport.enter("all_gather_into_shared");
        // No rank gets these lengths before all have come here, and so have stopped reading the old values.
        let lengths = self.all_gather_equal(&[own.len()]);
        let start = |rank: usize| lengths[..rank].iter().sum::<usize>();
        if let Storage::Private(values) = &mut all.0 {
            return self.all_gather_into(own, &mut values[..start(self.size())], &lengths);
        }
        let all = all.values_mut();
        all[start(self.rank)..][..own.len()].copy_from_slice(own);
        self.barrier();
        let leaders = self.leaders();
        if let Some(place) = leaders.iter().position(|&leader| leader == self.rank) {
            let before = |steps: usize| leaders[(place + leaders.len() - steps) % leaders.len()];
            let ranks = Vec::from_iter(0..self.size());
            // A node's part has a run of values for each run of its ranks.
            let runs_of = |leader: usize| {
                let runs = ranks.chunk_by(|&a, &b| self.node_leaders[a] == self.node_leaders[b]);
                let own = runs.filter(move |run| self.node_leaders[run[0]] == leader);
                Vec::from_iter(own.map(|run| start(run[0])..start(run[0] + run.len())))
            };
            // All parts go round the ring of nodes at once.
            for step in 1..leaders.len() {
                let (sent, received) = (runs_of(before(step - 1)), runs_of(before(step)));
                for index in 0..sent.len().max(received.len()) {
                    let runs = [&sent, &received].map(|runs| runs.get(index).cloned().unwrap_or(0..0));
                    let [sent, received] =
                        all.get_disjoint_mut(runs).expect("the nodes' parts do not overlap");
                    self.transfer(Some(before(leaders.len() - 1)), sent, Some(before(1)), received);
                }
            }
        }
        self.barrier();
    }

    /// Collective: the ranks that share a copy of `all` divide `count` items between them. `fill` must write only the
    /// values that belong to the items which it is given.
    pub fn fill_shared(
        &self,
        all: &mut SharedValues,
        count: usize,
        fill: impl FnOnce(Range<usize>, &mut [f64]),
    ) {
        self.transport.enter("fill_shared");
        let own = if matches!(all.0, Storage::Mapped(_)) { self.share_on_node(count) } else { 0..count };
        self.barrier();
        fill(own, all.values_mut());
        self.barrier();
    }

    fn share_on_node(&self, count: usize) -> Range<usize> {
        let neighbours = self.node_ranks();
        partition::even(count, neighbours.len())
            .swap_remove(neighbours.partition_point(|&rank| rank < self.rank))
    }

    /// Collective: maps one shared file on each node. If that fails on any rank, all ranks get `None`.
    fn map_on_each_node(&self, bytes: usize) -> Option<MmapMut> {
        if bytes == 0 || self.leaders().len() == self.size() {
            return None;
        }
        let leader = self.node_leaders[self.rank];
        let file = (leader == self.rank).then(|| create(bytes)).flatten();
        let paths: Vec<Option<PathBuf>> =
            self.all_gather_records(&file.as_ref().map(|file| file.path().into()));
        let mapping = paths[leader].as_deref().and_then(|path| map(path, self.share_on_node(bytes)));
        if self.any(mapping.is_none()) {
            tracing::warn!("/dev/shm has no room for {bytes} bytes, so each rank keeps its own copy");
            return None;
        }
        mapping
    }
}

fn create(bytes: usize) -> Option<NamedTempFile> {
    let file = NamedTempFile::with_prefix_in("geomass-", "/dev/shm").ok()?;
    file.as_file().set_len(bytes as u64).is_ok().then_some(file)
}

/// Also reserves the pages of `part`: touching one that a full `/dev/shm` cannot supply would kill the process.
fn map(path: &Path, part: Range<usize>) -> Option<MmapMut> {
    let file = File::options().read(true).write(true).open(path).ok()?;
    // SAFETY: the file is private to this job and never resized. Ranks write disjoint parts, and only
    // between two barriers, outside which all the reading is done.
    let mapping = unsafe { MmapMut::map_mut(&file) }.ok()?;
    // All ranks can populate at once. Linux before 5.14 can only allocate, for one rank at a time.
    let is_populated = mapping.advise_range(Advice::PopulateWrite, part.start, part.len()).is_ok();
    let (start, length) = (part.start.try_into().ok()?, part.len().try_into().ok()?);
    // SAFETY: the descriptor is open for the whole call, which touches none of our memory.
    let allocate = || unsafe { libc::posix_fallocate(file.as_raw_fd(), start, length) } == 0;
    (is_populated || part.is_empty() || allocate()).then_some(mapping)
}
