//! Records what a rank does between its messages, so that SimGrid can replay the run on a machine that is not at hand.
//!
//! The trace is in SimGrid's format for time-independent traces, in which we count a nanosecond of CPU time as one flop.
//! It has three more actions: `phase NAME`, `read BYTES` and `write BYTES`.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::Cluster;
use super::transport::{Mark, Reduction, Transport};
use crate::error::{Error, InFile, Result};

/// The folder that gets a trace for each rank.
const FOLDER: &str = "GEOMASS_TRACE";
/// The ranks of one machine then act as if each so many had a node to themselves.
const RANKS_PER_NODE: &str = "GEOMASS_TRACE_RANKS_PER_NODE";
/// Linux counts here the bytes of every read and write call, whichever library makes it.
const IO_COUNTERS: &str = "/proc/self/io";

impl Cluster {
    /// Starts the trace if the environment asks for one.
    pub fn traced_on_request(self) -> Result<Self> {
        let Some(folder) = std::env::var_os(FOLDER).filter(|folder| !folder.is_empty()) else {
            return Ok(self);
        };
        let ranks_per_node = std::env::var(RANKS_PER_NODE).ok().map(|text| {
            text.parse().ok().filter(|&count| count > 0 && self.leaders().len() == 1).ok_or_else(|| {
                Error::input(format!(
                    "{RANKS_PER_NODE} must be a whole number above 0, and all ranks must be on one machine"
                ))
            })
        });
        self.traced(folder.as_ref(), ranks_per_node.transpose()?).map_err(|error| error.context(FOLDER))
    }

    fn traced(self, folder: &Path, ranks_per_node: Option<usize>) -> Result<Self> {
        let node_leaders = match ranks_per_node {
            Some(count) => (0..self.size()).map(|rank| rank / count * count).collect(),
            None => self.node_leaders,
        };
        let recorder = Mutex::new(Recorder::start(folder, self.rank)?);
        Ok(Self { transport: Box::new(Traced { inner: self.transport, recorder }), node_leaders, ..self })
    }

    /// Tells the trace, if there is one, what it cannot see.
    pub fn mark(&self, mark: Mark) {
        self.transport.mark(mark);
    }
}

/// What the process has used since it began.
#[derive(Clone, Copy, Default)]
struct Used {
    cpu_nanoseconds: u64,
    bytes_read: u64,
    bytes_written: u64,
}

struct Recorder {
    rank: usize,
    path: PathBuf,
    /// The first failure takes the place of the file.
    file: io::Result<BufWriter<File>>,
    counters: File,
    /// At the end of the last message.
    resumed: Used,
}

impl Recorder {
    fn start(folder: &Path, rank: usize) -> Result<Self> {
        let path = folder.join(format!("rank-{rank}.txt"));
        let mut file = BufWriter::new(File::create(&path).in_file(&path)?);
        writeln!(file, "# geomass trace, format_version 1\n{rank} init").writing(&path)?;
        let counters = File::open(IO_COUNTERS).in_file(Path::new(IO_COUNTERS))?;
        let mut recorder = Self { rank, path, file: Ok(file), counters, resumed: Used::default() };
        recorder.resume();
        Ok(recorder)
    }

    /// Records the work since the last message, and then `actions`.
    fn pause(&mut self, actions: impl FnOnce() -> Vec<String>) {
        let cpu = cpu_nanoseconds() - self.resumed.cpu_nanoseconds;
        let ([read, written], _) = self.bytes_so_far();
        let work = [
            ("read", read.saturating_sub(self.resumed.bytes_read)),
            ("compute", cpu),
            ("write", written.saturating_sub(self.resumed.bytes_written)),
        ];
        let work =
            work.iter().filter(|(_, amount)| *amount > 0).map(|(name, amount)| format!("{name} {amount}"));
        for action in work.chain(actions()) {
            if let Ok(file) = &mut self.file
                && let Err(cause) = writeln!(file, "{} {action}", self.rank)
            {
                self.file = Err(cause);
            }
        }
    }

    /// Whatever the process has used since `pause`, as by spinning inside MPI, stays out of the trace.
    fn resume(&mut self) {
        let ([read, bytes_written], own_reading) = self.bytes_so_far();
        self.resumed =
            Used { bytes_read: read + own_reading, bytes_written, cpu_nanoseconds: cpu_nanoseconds() };
    }

    /// The bytes read and written, and those that it took to ask.
    fn bytes_so_far(&self) -> ([u64; 2], u64) {
        let mut buffer = [0; 512];
        let length = self.counters.read_at(&mut buffer, 0).unwrap_or(0);
        let text = String::from_utf8_lossy(&buffer[..length]);
        let count = |label| text.lines().find_map(|line| line.strip_prefix(label)?.parse().ok()).unwrap_or(0);
        (["rchar: ", "wchar: "].map(count), length as u64)
    }

    /// Nothing is recorded after this.
    fn close(&mut self) {
        let file = std::mem::replace(&mut self.file, Err(io::ErrorKind::Other.into()));
        if let Err(cause) = file.and_then(|mut file| file.flush()) {
            tracing::warn!("the trace {} is cut short: {cause}", self.path.display());
        }
    }
}

/// Of all threads, in the program and in the kernel.
fn cpu_nanoseconds() -> u64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `time` is a valid place for the answer.
    unsafe { libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &mut time) };
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}

struct Traced {
    inner: Box<dyn Transport>,
    recorder: Mutex<Recorder>,
}

impl Traced {
    fn recorder(&self) -> MutexGuard<'_, Recorder> {
        self.recorder.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Records `actions`, and leaves all else out of the trace for as long as the returned value lives.
    fn record(&self, actions: impl FnOnce() -> Vec<String>) -> Pause<'_> {
        let mut recorder = self.recorder();
        recorder.pause(actions);
        Pause(recorder)
    }
}

struct Pause<'a>(MutexGuard<'a, Recorder>);

impl Drop for Pause<'_> {
    fn drop(&mut self) {
        self.0.resume();
    }
}

impl Transport for Traced {
    fn enter(&self, collective: &'static str) {
        self.inner.enter(collective);
    }

    fn mark(&self, mark: Mark) {
        match mark {
            Mark::Phase(name) => drop(self.record(|| vec![format!("phase {}", name.replace(' ', "_"))])),
            Mark::Discarded(bytes) => self.recorder().resumed.bytes_written += bytes,
        }
    }

    fn broadcast(&self, bytes: &mut [u8], from: usize) {
        let _pause = self.record(|| vec![format!("bcast {} {from}", bytes.len())]);
        self.inner.broadcast(bytes, from);
    }

    fn reduce(&self, values: &mut [f64], reduction: Reduction) {
        // The second number is the time of the additions, at a nanosecond each.
        let _pause = self.record(|| vec![format!("allreduce {} {}", size_of_val(values), values.len())]);
        self.inner.reduce(values, reduction);
    }

    fn all_gather(&self, own: &[u8], all: &mut [u8], lengths: &[usize]) {
        let listed = || Vec::from_iter(lengths.iter().map(usize::to_string)).join(" ");
        let _pause = self.record(|| vec![format!("allgatherv {} {}", own.len(), listed())]);
        self.inner.all_gather(own, all, lengths);
    }

    fn send_receive(&self, outgoing: Option<(usize, &[u8])>, incoming: Option<(usize, &mut [u8])>) {
        let _pause = self.record(|| {
            let actions = [
                outgoing.map(|(to, bytes)| format!("isend {to} 0 {}", bytes.len())),
                incoming.as_ref().map(|(from, bytes)| format!("recv {from} 0 {}", bytes.len())),
                outgoing.map(|_| "waitall".into()),
            ];
            actions.into_iter().flatten().collect()
        });
        self.inner.send_receive(outgoing, incoming);
    }

    fn meet_at_end(&self, patience: Option<Duration>) -> bool {
        self.record(|| vec!["phase end".into(), "finalize".into()]).0.close();
        self.inner.meet_at_end(patience)
    }
}
