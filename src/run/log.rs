//! The log of one run. It keeps the run's warnings and its readers' assumptions for the result, and passes each line
//! on to the console or to the host program. Rank 0 speaks for all: other ranks pass it theirs, and it says each once.
//!
//! Code at any depth logs with the `tracing` macros. Their events reach the log that captures their thread.

use std::cell::RefCell;
use std::fmt::Debug;
use std::io::{IsTerminal, Write};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use indicatif::MultiProgress;
use tracing::dispatcher::{self, DefaultGuard};
use tracing::field::Field;
use tracing::{Dispatch, Event, Level, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use super::lock::lock;
use crate::cluster::Cluster;
use crate::error::Result;
use crate::formats::assumption::{self, Assumptions, assumed};
use crate::formats::netcdf_writer::NetcdfWriter;

/// Later warnings are passed on, but left out of the result and the summary.
const MAX_KEPT_WARNINGS: usize = 1000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verbosity {
    Progress,
    WarningsOnly,
}

/// Clones are handles to the same log.
#[derive(Clone)]
pub struct Log(Arc<Shared>);

struct Shared {
    reader: Reader,
    is_root: AtomicBool,
    /// On rank 0 those that were passed on, and on the others those that wait to be collected.
    warnings: Mutex<Vec<String>>,
    /// As the warnings.
    assumptions: Mutex<Assumptions>,
    withholds_assumptions: AtomicBool,
}

enum Reader {
    Console { verbosity: Verbosity, started: Instant, bars: MultiProgress },
    Host(Dispatch),
}

impl Log {
    /// A log on stderr.
    pub fn on_console(verbosity: Verbosity) -> Self {
        Self::new(Reader::Console { verbosity, started: Instant::now(), bars: MultiProgress::new() })
    }

    /// A log whose events go on to the `tracing` subscriber of the calling thread, if it has one.
    pub fn to_host() -> Self {
        Self::new(Reader::Host(dispatcher::get_default(Dispatch::clone)))
    }

    fn new(reader: Reader) -> Self {
        Self(Arc::new(Shared {
            reader,
            is_root: AtomicBool::new(true),
            warnings: Mutex::default(),
            assumptions: Mutex::default(),
            withholds_assumptions: AtomicBool::new(false),
        }))
    }

    /// Call once the rank is known.
    pub fn join(&self, cluster: &Cluster) {
        self.0.is_root.store(cluster.is_root(), Ordering::Relaxed);
    }

    /// Takes the events of this thread until the guard is dropped.
    pub fn capture_thread(&self) -> DefaultGuard {
        dispatcher::set_default(&tracing_subscriber::registry().with(self.clone()).into())
    }

    /// Runs `task` while taking the events of the current rayon pool, which must serve this run alone.
    pub fn capture_pool<T>(&self, task: impl FnOnce() -> T) -> T {
        thread_local!(static CAPTURE: RefCell<Option<DefaultGuard>> = const { RefCell::new(None) });
        rayon::broadcast(|_| CAPTURE.set(Some(self.capture_thread())));
        let outcome = task();
        rayon::broadcast(|_| drop(CAPTURE.take()));
        outcome
    }

    /// On rank 0, the warnings so far.
    pub fn warnings(&self) -> Vec<String> {
        lock(&self.0.warnings).clone()
    }

    /// On rank 0, what the readers have assumed so far, a line each.
    pub fn assumptions(&self) -> Vec<String> {
        lock(&self.0.assumptions).lines()
    }

    /// Runs `task`, and hands what its readers assume to the caller in place of the log.
    pub fn withholding_assumptions<T>(&self, task: impl FnOnce() -> T) -> (T, Vec<String>) {
        let earlier = std::mem::take(&mut *lock(&self.0.assumptions));
        self.0.withholds_assumptions.store(true, Ordering::Relaxed);
        let outcome = task();
        self.0.withholds_assumptions.store(false, Ordering::Relaxed);
        (outcome, std::mem::replace(&mut *lock(&self.0.assumptions), earlier).statements())
    }

    /// Gives a result the attributes `warnings` and `assumptions`, each only if there are any.
    pub fn record_in(&self, file: &mut NetcdfWriter) -> Result<()> {
        let lists = [("warnings", self.warnings()), ("assumptions", self.assumptions())];
        let mut filled = lists.into_iter().filter(|(_, lines)| !lines.is_empty());
        filled.try_for_each(|(name, lines)| file.attribute(name, lines.join("\n")))
    }

    /// Collective: brings the other ranks' warnings and assumptions to rank 0.
    pub(super) fn collect_warnings(&self, cluster: &Cluster) {
        let own = if cluster.is_root() {
            (Vec::new(), Vec::new())
        } else {
            let warnings = std::mem::take(&mut *lock(&self.0.warnings));
            (warnings, std::mem::take(&mut *lock(&self.0.assumptions)).by_file())
        };
        if cluster.any(!own.0.is_empty() || !own.1.is_empty()) {
            let all = cluster.all_gather_records(&own);
            for (warnings, assumptions) in all.into_iter().filter(|_| cluster.is_root()) {
                warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
                assumptions.iter().for_each(|(file, what)| assumed(Path::new(file), what));
            }
        }
    }

    /// Where progress bars go, if this log is on a terminal that wants them.
    pub(super) fn bars(&self) -> Option<&MultiProgress> {
        let Reader::Console { verbosity: Verbosity::Progress, bars, .. } = &self.0.reader else {
            return None;
        };
        (std::io::stderr().is_terminal() && !bars.is_hidden()).then_some(bars)
    }

    /// Whether the warning is new.
    fn keep(&self, warning: &str) -> bool {
        let mut warnings = lock(&self.0.warnings);
        let is_new = warnings.iter().all(|kept| kept != warning);
        if is_new && warnings.len() < MAX_KEPT_WARNINGS {
            warnings.push(warning.into());
        }
        is_new
    }
}

impl<S: Subscriber> Layer<S> for Log {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let (level, message) = (*event.metadata().level(), message_of(event));
        let is_silent = if event.metadata().target() == assumption::TARGET {
            !lock(&self.0.assumptions).note(&message) || self.0.withholds_assumptions.load(Ordering::Relaxed)
        } else {
            level <= Level::WARN && !self.keep(&message)
        };
        if is_silent || !self.0.is_root.load(Ordering::Relaxed) {
            return;
        }
        match &self.0.reader {
            Reader::Host(host) if host.enabled(event.metadata()) => host.event(event),
            Reader::Console { bars, .. } if level <= Level::WARN => {
                bars.suspend(|| print_to_stderr(&format!("warning: {message}")));
            }
            Reader::Console { verbosity: Verbosity::Progress, started, bars } if level == Level::INFO => {
                bars.suspend(|| {
                    print_to_stderr(&format!("[{:7.1} s] {message}", started.elapsed().as_secs_f64()))
                });
            }
            _ => {}
        }
    }
}

fn message_of(event: &Event<'_>) -> String {
    let mut parts = Vec::new();
    event.record(&mut |field: &Field, value: &dyn Debug| {
        parts.push(if field.name() == "message" {
            format!("{value:?}")
        } else {
            format!("{field}={value:?}")
        });
    });
    parts.join(" ")
}

/// One write, so that lines of several ranks do not mix. A closed stderr must not end the run.
pub fn print_to_stderr(line: &str) {
    let _ = std::io::stderr().write_all(format!("{line}\n").as_bytes());
}

#[cfg(test)]
mod tests {
    use rayon::prelude::*;

    use super::*;

    #[test]
    fn runs_side_by_side_keep_their_own_warnings_and_the_host_hears_each_once() {
        let host = Log::to_host();
        let run = |name: &str| {
            let _host = host.capture_thread();
            let log = Log::to_host();
            let warn = || (0..64).into_par_iter().for_each(|_| tracing::warn!("from {name}"));
            rayon::ThreadPoolBuilder::new()
                .num_threads(3)
                .build()
                .unwrap()
                .install(|| log.capture_pool(warn));
            assert_eq!(log.warnings(), [format!("from {name}")]);
        };
        std::thread::scope(|scope| ["one", "two"].map(|name| scope.spawn(move || run(name))).map(drop));
        assert_eq!(host.warnings().len(), 2);
    }

    #[test]
    fn an_assumption_is_said_once_for_all_files_and_ranks_and_is_no_warning() {
        let outcomes = Cluster::with_ranks(3, |cluster| {
            let (host, rank) = (Log::to_host(), cluster.rank());
            let _host = host.capture_thread();
            let log = Log::to_host();
            let _capture = log.capture_thread();
            log.join(cluster);
            for file in [format!("day{rank}"), "shared".to_owned()] {
                assumed(Path::new(&file), "its depths are in m");
            }
            if rank == 2 {
                assumed(Path::new("last"), "it is zero-tide");
            }
            log.collect_warnings(cluster);
            (log.assumptions(), host.assumptions(), log.warnings())
        });
        let (kept, said, warnings) = &outcomes[0];
        let tide = "last: assumed that it is zero-tide";
        assert_eq!(kept, &[tide, "day0 and 3 more files: assumed that its depths are in m"]);
        assert_eq!(said, &[tide, "day0: assumed that its depths are in m"]);
        assert!(warnings.is_empty() && outcomes[1].1.is_empty());
    }
}
