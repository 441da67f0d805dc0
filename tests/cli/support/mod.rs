//! Runs the program in a folder of its own, alone or under mpirun, and reads what it wrote.

mod process;
mod results;

use std::io::Write;
use std::path::{Path, PathBuf};

pub use process::{Finished, Invocation, Running, send};
pub use results::{ResultFile, assert_close};

pub const GEOMASS: &str = env!("CARGO_BIN_EXE_geomass");

/// A path in the repository.
pub fn repository(relative: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(relative)
}

/// A published file or folder under `../shared/data`, or `None` with a note that the test is skipped.
pub fn real_data(relative: &str) -> Option<PathBuf> {
    let path = repository("../shared/data").join(relative);
    if !path.exists() {
        skip(&format!("the real data {}", path.display()));
    }
    path.exists().then_some(path)
}

/// Notes that the test is skipped for want of `need`. In CI, where every test must run, it fails the test.
pub fn skip(need: &str) {
    assert!(std::env::var_os("CI").is_none(), "CI must run this test, which needs {need}");
    let test = std::thread::current();
    // Straight to the stream, because the harness hides what a passing test prints.
    let _ = writeln!(std::io::stderr(), "skipped {}: it needs {need}", test.name().unwrap_or("a test"));
}

/// A temporary folder in which commands run.
pub struct Workspace(tempfile::TempDir);

impl Workspace {
    pub fn new() -> Self {
        // netCDF silences the harmless complaints of HDF5 on its first thread only.
        hdf5::silence_errors(true);
        Self(tempfile::Builder::new().prefix("geomass-test-").tempdir().unwrap())
    }

    /// A workspace with the job's `init` config as `job.toml`.
    pub fn with_template(job: &str) -> Self {
        let workspace = Self::new();
        workspace.write("job.toml", workspace.geomass(&format!("init {job}")).succeeds().stdout);
        workspace
    }

    pub fn root(&self) -> &Path {
        self.0.path()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.root().join(name)
    }

    /// Makes the folders on the way.
    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, contents).unwrap();
        path
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap_or_else(|cause| panic!("{name}: {cause}"))
    }

    /// The names in the folder, hidden ones too, sorted.
    pub fn files(&self) -> Vec<String> {
        let entries = std::fs::read_dir(self.root()).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// `geomass` with arguments that are split as a shell would: `"mascon job.toml -o 'a b.nc'"`.
    pub fn geomass(&self, arguments: &str) -> Invocation {
        self.program(GEOMASS).args(shlex::split(arguments).expect("the quotes are balanced"))
    }

    /// Any program, with `geomass` on its PATH.
    pub fn program(&self, program: impl AsRef<std::ffi::OsStr>) -> Invocation {
        Invocation::new(program.as_ref(), self.root())
    }

    pub fn result(&self, name: &str) -> ResultFile {
        ResultFile::open(&self.path(name))
    }
}
