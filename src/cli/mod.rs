//! The command line: one file a command, each of which reads, calls and writes.

/// Runs one `geomass` command line and returns its exit code.
pub fn run_command_line(_arguments: impl IntoIterator<Item = std::ffi::OsString>) -> i32 {
    2
}
