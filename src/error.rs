//! The one error type: a message for the user and the exit code that goes with it.

use std::fmt::{self, Display};
use std::path::Path;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum ErrorKind {
    /// Bad input or usage.
    Input,
    /// A signal asked the run to stop, and it can be resumed.
    Stopped,
    Other,
}

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Error {
    pub kind: ErrorKind,
    pub message: String,
}

impl Error {
    pub fn input(message: impl Display) -> Self {
        Self { kind: ErrorKind::Input, message: message.to_string() }
    }

    pub fn other(message: impl Display) -> Self {
        Self { kind: ErrorKind::Other, message: message.to_string() }
    }

    pub fn stopped(message: impl Display) -> Self {
        Self { kind: ErrorKind::Stopped, message: message.to_string() }
    }

    pub fn in_file(path: &Path, message: impl Display) -> Self {
        Self::input(format!("{}: {message}", path.display()))
    }

    /// Lines count from 1.
    pub fn at_line(path: &Path, line: usize, message: impl Display) -> Self {
        Self::input(format!("{}, line {line}: {message}", path.display()))
    }

    /// A fault in the config, named by its dotted key.
    pub fn at_key(key: &str, message: impl Display) -> Self {
        Self::input(format!("{key}: {message}"))
    }

    /// A failure in the middle of a write, such as a full disk.
    pub fn writing(path: &Path, cause: impl Display) -> Self {
        Self::other(format!("cannot write {}: {cause}", path.display()))
    }

    /// Puts `context` in front of the message.
    pub fn context(self, context: impl Display) -> Self {
        Self { kind: self.kind, message: format!("{context}: {}", self.message) }
    }

    pub fn exit_code(&self) -> i32 {
        match self.kind {
            ErrorKind::Input => 2,
            ErrorKind::Stopped => 75,
            ErrorKind::Other => 1,
        }
    }
}

impl Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// Names the file in another library's error.
pub trait InFile<T> {
    /// The failure came from reading `path`: bad input.
    fn in_file(self, path: &Path) -> Result<T>;
    /// The failure came from writing `path`.
    fn writing(self, path: &Path) -> Result<T>;
}

impl<T, E: Display> InFile<T> for std::result::Result<T, E> {
    fn in_file(self, path: &Path) -> Result<T> {
        self.map_err(|cause| Error::in_file(path, cause))
    }

    fn writing(self, path: &Path) -> Result<T> {
        self.map_err(|cause| Error::writing(path, cause))
    }
}
