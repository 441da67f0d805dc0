//! One file that all ranks write at once, at offsets that do not overlap.
//!
//! It asks no more of a file system than NFS promises: what one node has closed, another sees when it opens the file
//! afterwards. Nodes cache whole pages, and some write back a whole page of which they changed a part. So a rank writes
//! only the pages that it fills, and rank 0 adds the ragged ends once all have closed the file.

use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use crate::cluster::Cluster;
use crate::error::{InFile, Result};
use crate::formats::atomic::Writeback;

pub struct SharedFile<'a> {
    cluster: &'a Cluster,
    path: PathBuf,
    /// `None` on a node that does not see the file. All that it writes then goes through rank 0.
    file: Option<File>,
    /// It is 1 if all ranks are on one node, and so share one cache.
    page_bytes: u64,
    /// The bytes that are left for rank 0, each run after its offset and its length.
    left_over: Vec<u8>,
    writeback: Writeback,
    outcome: io::Result<()>,
}

impl<'a> SharedFile<'a> {
    /// Collective. Rank 0 passes the path of a file that it has closed, and must leave the file alone until `close`.
    pub fn open(cluster: &'a Cluster, path: Option<&Path>) -> Self {
        let spans_nodes = cluster.leaders().len() > 1;
        let outcome = path.filter(|_| spans_nodes).map_or(Ok(()), empty_the_cache);
        let path = PathBuf::from(cluster.broadcast_record(path.map(OsString::from)));
        // Linux's NFS client reads a page before it writes to it only if the file is open for reading too.
        let file = File::options().write(true).open(&path).ok();
        // SAFETY: the call has no preconditions.
        let page_bytes = if spans_nodes { unsafe { libc::sysconf(libc::_SC_PAGESIZE) as u64 } } else { 1 };
        Self {
            cluster,
            path,
            file,
            page_bytes,
            left_over: Vec::new(),
            writeback: Writeback::default(),
            outcome,
        }
    }

    /// A failure is kept for `close`, so that this rank stays in step with the others.
    pub fn write(&mut self, offset: u64, bytes: &[u8]) {
        let head = (offset.next_multiple_of(self.page_bytes) - offset).min(bytes.len() as u64);
        let (head, rest) = bytes.split_at(if self.file.is_some() { head as usize } else { bytes.len() });
        let (pages, tail) = rest.split_at(rest.len() - rest.len() % self.page_bytes as usize);
        if let (Some(file), Ok(())) = (&self.file, &self.outcome) {
            self.outcome = file.write_all_at(pages, offset + head.len() as u64);
            self.writeback.note_written(&self.path, pages.len());
        }
        for (offset, run) in [(offset, head), (offset + (bytes.len() - tail.len()) as u64, tail)] {
            if !run.is_empty() {
                self.left_over.extend_from_slice(bytemuck::bytes_of(&[offset, run.len() as u64]));
                self.left_over.extend_from_slice(run);
            }
        }
    }

    /// Collective: fails on all ranks unless every byte has been written. Errors name `destination`.
    pub fn close(self, destination: &Path) -> Result<()> {
        let Self { cluster, path, file, page_bytes, left_over, outcome, .. } = self;
        // Rank 0's final sync does not reach the cache of another node, and a full network disk first shows in a sync.
        let synced = file.filter(|_| page_bytes > 1).map_or(Ok(()), |file| file.sync_data());
        cluster.agree(outcome.and(synced).writing(destination))?;
        let own = Some(&left_over[..]).filter(|runs| !runs.is_empty());
        let mut file = None;
        cluster.stream_rows_to_root(own.into_iter(), |runs: &[u8]| {
            let file = file.get_or_insert_with(|| File::options().write(true).open(&path));
            write_runs(file.as_ref().writing(destination)?, runs).writing(destination)
        })?;
        cluster.agree(file.map_or(Ok(()), |file| file.and_then(|file| file.sync_data())).writing(destination))
    }
}

fn write_runs(file: &File, mut runs: &[u8]) -> io::Result<()> {
    while let Some((header, rest)) = runs.split_at_checked(size_of::<[u64; 2]>()) {
        let [offset, length]: [u64; 2] = bytemuck::pod_read_unaligned(header);
        file.write_all_at(&rest[..length as usize], offset)?;
        runs = &rest[length as usize..];
    }
    Ok(())
}

/// While it laid the file out, this node read ahead into the room of other ranks, and must not write those zeros back.
fn empty_the_cache(path: &Path) -> io::Result<()> {
    let file = File::open(path)?;
    file.sync_all()?;
    #[cfg(target_os = "linux")]
    // SAFETY: the descriptor is open, and no memory is passed.
    unsafe {
        libc::posix_fadvise(std::os::fd::AsRawFd::as_raw_fd(&file), 0, 0, libc::POSIX_FADV_DONTNEED)
    };
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Three ranks on two nodes write runs of all lengths. `spoil` may change a rank's file before it does.
    fn write_together(spoil: impl Fn(usize, &mut SharedFile) + Sync) -> Vec<Result<()>> {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("shared");
        let cuts = [0, 5, 4096, 8192, 8193, 30_000, 30_100, 200_000, 200_000, 340_001];
        let bytes: Vec<u8> = (0..cuts[9]).map(|at| (at % 251 + 1) as u8).collect();
        File::create(&path).unwrap().set_len(bytes.len() as u64).unwrap();
        let outcomes = Cluster::with_ranks(3, |cluster| {
            let mut file = SharedFile::open(cluster, cluster.is_root().then_some(&*path));
            spoil(cluster.rank(), &mut file);
            for ends in cuts.windows(2).skip(cluster.rank()).step_by(3) {
                file.write(ends[0] as u64, &bytes[ends[0]..ends[1]]);
            }
            cluster.barrier();
            let so_far = std::fs::read(&path).unwrap();
            let is_whole_or_untouched = |page: &[u8]| page.iter().all(|&byte| (byte == 0) == (page[0] == 0));
            assert!(so_far.chunks(file.page_bytes as usize).all(is_whole_or_untouched));
            assert!(so_far[0] == 0 && so_far[100_000] != 0);
            file.close(Path::new("result.nc"))
        });
        assert!(outcomes[0].is_err() || std::fs::read(&path).unwrap() == bytes);
        outcomes
    }

    #[test]
    fn no_two_ranks_write_to_one_page() {
        assert!(write_together(|_, _| {}).iter().all(Result::is_ok));
    }

    #[test]
    fn a_node_that_does_not_see_the_file_writes_through_rank_0() {
        let outcomes = write_together(|rank, file| drop(file.file.take_if(|_| rank == 2)));
        assert!(outcomes.iter().all(Result::is_ok));
    }

    #[test]
    fn a_full_disk_on_one_rank_fails_all() {
        let full = || File::options().write(true).open("/dev/full").ok();
        for outcome in
            write_together(|rank, file| file.file = if rank == 2 { full() } else { file.file.take() })
        {
            let message = outcome.unwrap_err().message;
            assert!(message.contains("result.nc") && message.contains("No space"), "{message}");
        }
    }
}
