//! Large read-only arrays of which the ranks of a node keep one copy between them.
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

impl Cluster {
    /// Collective: as `all_gather`, but each node keeps a single copy if its shared memory has room.
    pub fn all_gather_shared(&self, own: Vec<f64>) -> SharedValues {
        self.transport.enter("all_gather_shared");
        if self.size() == 1 {
            return SharedValues(Storage::Private(own));
        }
        let lengths = self.all_gather_equal(&[own.len()]);
        let total: usize = lengths.iter().sum();
        let Some(mut mapping) = self.map_on_each_node(total * size_of::<f64>()) else {
            let mut all = vec![0.0; total];
            self.all_gather_into(&own, &mut all, &lengths);
            return SharedValues(Storage::Private(all));
        };
        let part = |rank: usize| {
            let start = lengths[..rank].iter().sum::<usize>() * size_of::<f64>();
            start..start + lengths[rank] * size_of::<f64>()
        };
        mapping[part(self.rank)].copy_from_slice(bytemuck::cast_slice(&own));
        self.barrier();
        // Each part goes once round the ring of nodes, starting from its owner's.
        let leaders = self.leaders();
        if let Some(place) = leaders.iter().position(|&leader| leader == self.rank) {
            let next = leaders[(place + 1) % leaders.len()];
            let previous = leaders[(place + leaders.len() - 1) % leaders.len()];
            for (owner, &origin) in self.node_leaders.iter().enumerate() {
                if origin != self.rank {
                    self.transfer(None, &[], Some(previous), &mut mapping[part(owner)]);
                }
                if origin != next {
                    self.transfer(Some(next), &mapping[part(owner)], None, &mut []);
                }
            }
        }
        self.barrier();
        SharedValues(Storage::Mapped(mapping))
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
        let neighbours = self.node_ranks();
        let place = neighbours.partition_point(|&rank| rank < self.rank);
        let part = partition::even(bytes, neighbours.len()).swap_remove(place);
        let mapping = paths[leader].as_deref().and_then(|path| map(path, part));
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
    // SAFETY: the file is private to this job and never resized. Ranks write disjoint parts, with a
    // barrier before any part is read, and nothing is written once `SharedValues` wraps the mapping.
    let mapping = unsafe { MmapMut::map_mut(&file) }.ok()?;
    // All ranks can populate at once. Linux before 5.14 can only allocate, for one rank at a time.
    let is_populated = mapping.advise_range(Advice::PopulateWrite, part.start, part.len()).is_ok();
    let (start, length) = (part.start.try_into().ok()?, part.len().try_into().ok()?);
    // SAFETY: the descriptor is open for the whole call, which touches none of our memory.
    let allocate = || unsafe { libc::posix_fallocate(file.as_raw_fd(), start, length) } == 0;
    (is_populated || part.is_empty() || allocate()).then_some(mapping)
}
