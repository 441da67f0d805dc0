//! Progress: a bar on a terminal, and a log line now and then elsewhere.

use std::fmt::Display;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use indicatif::{MultiProgress, ProgressBar, ProgressStyle};

use super::lock::lock;
use super::log::Log;
use crate::cluster::Cluster;

/// The pause between log lines starts short and doubles up to this, so that long runs keep short logs.
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
const FIRST_PAUSE: Duration = Duration::from_millis(500);

/// Threads may share it. It shows nothing on ranks other than 0.
pub struct Progress {
    label: String,
    total: Option<usize>,
    view: View,
    position: Mutex<Position>,
}

enum View {
    Hidden,
    Bar(ProgressBar, MultiProgress),
    Lines,
}

struct Position {
    done: usize,
    note: String,
    is_logged: bool,
    next_line: Instant,
    pause: Duration,
}

impl Progress {
    pub(super) fn new(label: &str, total: Option<usize>, cluster: &Cluster, log: &Log) -> Self {
        let view = match log.bars() {
            _ if !cluster.is_root() => View::Hidden,
            Some(bars) => View::Bar(bars.add(bar(label, total)), bars.clone()),
            None => View::Lines,
        };
        let (note, next_line) = (String::new(), Instant::now());
        let position = Position { done: 0, note, is_logged: true, next_line, pause: FIRST_PAUSE };
        Self { label: label.into(), total, view, position: Mutex::new(position) }
    }

    /// Counts `steps` more.
    pub fn advance(&self, steps: usize) {
        self.update(|position| position.done += steps);
    }

    /// Sets the count, with a few words on where things stand.
    pub fn set(&self, done: usize, note: impl Display) {
        self.update(|position| (position.done, position.note) = (done, note.to_string()));
    }

    fn update(&self, change: impl FnOnce(&mut Position)) {
        if matches!(self.view, View::Hidden) {
            return;
        }
        let mut position = lock(&self.position);
        change(&mut position);
        position.is_logged = false;
        if let View::Bar(bar, _) = &self.view {
            bar.set_position(position.done as u64);
            bar.set_message(position.note.clone());
        } else if Instant::now() >= position.next_line {
            self.log(&mut position);
        }
    }

    fn log(&self, position: &mut Position) {
        let total = self.total.map(|total| format!(" of {total}")).unwrap_or_default();
        let separator = if position.note.is_empty() { "" } else { ", " };
        tracing::info!("{}: {}{total}{separator}{}", self.label, position.done, position.note);
        position.is_logged = true;
        position.next_line = Instant::now() + position.pause;
        position.pause = (2 * position.pause).min(LONGEST_PAUSE);
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let View::Bar(bar, bars) = &self.view {
            bar.finish_and_clear();
            bars.remove(bar);
        }
        let mut position = lock(&self.position);
        if !position.is_logged {
            self.log(&mut position);
        }
    }
}

fn bar(label: &str, total: Option<usize>) -> ProgressBar {
    let (bar, template) = match total {
        Some(total) => {
            (ProgressBar::new(total as u64), "{prefix} [{bar:30}] {pos}/{len}, {eta} left {wide_msg}")
        }
        None => (ProgressBar::no_length(), "{prefix} {spinner} {pos}, {elapsed} {wide_msg}"),
    };
    let style = ProgressStyle::with_template(template).expect("the template is valid");
    bar.with_style(style.progress_chars("=> ").tick_chars("|/-\\ ")).with_prefix(label.to_owned())
}
