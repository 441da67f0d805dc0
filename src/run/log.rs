//! Log lines on stderr. Rank 0 speaks for all: other ranks pass it their warnings, and it says each once.

use std::fmt::Debug;
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{LazyLock, Mutex};
use std::time::Instant;

use indicatif::MultiProgress;
use tracing::field::Field;
use tracing::{Event, Level, Metadata, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use super::context::lock;
use crate::cluster::Cluster;

/// Later warnings are printed, but left out of the result and the summary.
const MAX_KEPT_WARNINGS: usize = 1000;

static STARTED: LazyLock<Instant> = LazyLock::new(Instant::now);
static QUIET: AtomicBool = AtomicBool::new(false);
static IS_ROOT: AtomicBool = AtomicBool::new(true);
/// On rank 0 those that were printed, and on the others those that wait to be collected.
static WARNINGS: Mutex<Vec<String>> = Mutex::new(Vec::new());
/// The bars on the terminal, above which log lines are printed.
pub(super) static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// Sends `tracing` events to stderr, unless the process has a subscriber already.
pub fn start(quiet: bool) {
    LazyLock::force(&STARTED);
    QUIET.store(quiet, Ordering::Relaxed);
    let _ = tracing::subscriber::set_global_default(tracing_subscriber::registry().with(Stderr));
}

/// Call once the rank is known.
pub fn join(cluster: &Cluster) {
    IS_ROOT.store(cluster.is_root(), Ordering::Relaxed);
}

/// One write, so that lines of several ranks do not mix. A closed stderr must not end the run.
pub fn print(line: &str) {
    let _ = BARS.suspend(|| std::io::stderr().write_all(format!("{line}\n").as_bytes()));
}

pub(super) fn is_quiet() -> bool {
    QUIET.load(Ordering::Relaxed)
}

/// Collective.
pub(super) fn collect_warnings(cluster: &Cluster) {
    let is_root = IS_ROOT.load(Ordering::Relaxed);
    let own = if is_root { Vec::new() } else { std::mem::take(&mut *lock(&WARNINGS)) };
    if cluster.any(!own.is_empty()) {
        cluster.all_gather_records(&own).into_iter().flatten().filter(|_| is_root).for_each(warn);
    }
}

/// The warnings that rank 0 has printed.
pub fn warnings() -> Vec<String> {
    lock(&WARNINGS).clone()
}

fn warn(message: String) {
    let mut warnings = lock(&WARNINGS);
    if warnings.contains(&message) {
        return;
    }
    if IS_ROOT.load(Ordering::Relaxed) {
        print(&format!("warning: {message}"));
    }
    if warnings.len() < MAX_KEPT_WARNINGS {
        warnings.push(message);
    }
}

struct Stderr;

impl<S: Subscriber> Layer<S> for Stderr {
    fn enabled(&self, metadata: &Metadata<'_>, _: Context<'_, S>) -> bool {
        *metadata.level() <= Level::INFO
    }

    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut parts = Vec::new();
        event.record(&mut |field: &Field, value: &dyn Debug| {
            parts.push(if field.name() == "message" {
                format!("{value:?}")
            } else {
                format!("{field}={value:?}")
            });
        });
        let message = parts.join(" ");
        if *event.metadata().level() <= Level::WARN {
            warn(message);
        } else if IS_ROOT.load(Ordering::Relaxed) && !is_quiet() {
            print(&format!("[{:7.1} s] {message}", STARTED.elapsed().as_secs_f64()));
        }
    }
}
