//! A command to run, the running process, and what it left behind. Nothing waits for ever.

use std::ffi::{OsStr, OsString};
use std::fmt::Display;
use std::fs::{self, File};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use tempfile::TempDir;

/// Far beyond what any test needs on a busy machine: it only tells a hang from slowness.
const PATIENCE: Duration = Duration::from_secs(300);
const POLL: Duration = Duration::from_millis(1);

/// Open MPI or MPICH on one machine: as root, with more ranks than cores, over loopback and shared memory only.
const ONE_MACHINE: [(&str, &str); 11] = [
    ("HYDRA_IFACE", "lo"),
    ("UCX_TLS", "self,sm"),
    ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
    ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
    ("OMPI_MCA_rmaps_base_oversubscribe", "1"),
    ("OMPI_MCA_hwloc_base_binding_policy", "none"),
    ("OMPI_MCA_mpi_yield_when_idle", "1"),
    ("OMPI_MCA_odls_base_sigkill_timeout", "0"),
    ("OMPI_MCA_oob_tcp_if_include", "lo"),
    ("OMPI_MCA_pml", "ob1"),
    ("OMPI_MCA_btl", "self,vader"),
];

#[must_use]
#[derive(Clone)]
pub struct Invocation {
    words: Vec<OsString>,
    folder: PathBuf,
    environment: Vec<(OsString, OsString)>,
}

impl Invocation {
    pub(super) fn new(program: &OsStr, folder: &Path) -> Self {
        Self { words: vec![program.into()], folder: folder.into(), environment: Vec::new() }
    }

    pub fn arg(self, word: impl AsRef<OsStr>) -> Self {
        self.args([word])
    }

    pub fn args(mut self, words: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.words.extend(words.into_iter().map(|word| word.as_ref().into()));
        self
    }

    /// Adds `--set KEY=VALUE`.
    pub fn set(self, key: &str, value: impl Display) -> Self {
        self.args(["--set", &format!("{key}={value}")])
    }

    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.environment.push((name.into(), value.as_ref().into()));
        self
    }

    /// Runs it under mpirun, unless `count` is 1.
    pub fn ranks(self, count: usize) -> Self {
        if count == 1 { self } else { self.under(["mpirun", "-n", &count.to_string()]) }
    }

    /// Puts a launcher's words in front.
    pub fn under(mut self, launcher: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.words.splice(..0, launcher.into_iter().map(|word| word.as_ref().into()));
        self
    }

    pub fn spawn(self) -> Running {
        let private = tempfile::tempdir().unwrap();
        let log = |name| File::create(private.path().join(name)).unwrap();
        let programs = Path::new(super::GEOMASS).parent().unwrap().display();
        let path = format!("{programs}:{}:/usr/sbin", std::env::var("PATH").unwrap_or_default());
        let mut command = Command::new(&self.words[0]);
        command.args(&self.words[1..]).current_dir(&self.folder).env("PATH", path).envs(ONE_MACHINE);
        // Simultaneous mpiruns race to make a common session folder, and killed ones leave files in it.
        command.env("OMPI_MCA_orte_tmpdir_base", private.path());
        command.env("OMPI_MCA_btl_vader_backing_directory", private.path());
        // The tests may themselves run in a Slurm job, whose allocation is not theirs to use.
        for (name, _) in std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"SLURM"))
        {
            command.env_remove(name);
        }
        command.envs(self.environment).stdin(Stdio::null()).stdout(log("stdout")).stderr(log("stderr"));
        let line = self.words.join(OsStr::new(" ")).to_string_lossy().into_owned();
        let child = command.spawn().unwrap_or_else(|cause| panic!("{line}: {cause}"));
        Running { child, line, private }
    }

    pub fn run(self) -> Finished {
        self.spawn().finish()
    }

    #[track_caller]
    pub fn succeeds(self) -> Finished {
        self.run().expect(0, &[])
    }

    /// Requires the exit code, and each of `words` on stderr.
    #[track_caller]
    pub fn fails(self, code: i32, words: &[&str]) -> Finished {
        self.run().expect(code, words)
    }

    /// Adds `--json`, requires success, and gives the summary.
    #[track_caller]
    pub fn summary(self) -> serde_json::Value {
        self.arg("--json").succeeds().json()
    }
}

/// Dropping it ends the process and its children.
pub struct Running {
    child: Child,
    line: String,
    private: TempDir,
}

impl Running {
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn stderr(&self) -> String {
        self.log("stderr")
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    /// Waits until the condition holds, which gives true, or until the process ends.
    #[track_caller]
    pub fn wait_until(&mut self, mut condition: impl FnMut(&Self) -> bool) -> bool {
        let began = Instant::now();
        while !self.has_ended() {
            if condition(self) {
                return true;
            }
            assert!(began.elapsed() < PATIENCE, "{} hangs:\n{}", self.line, self.stderr());
            std::thread::sleep(POLL);
        }
        false
    }

    /// Waits until stderr has `text`, which it must before the process ends.
    #[track_caller]
    pub fn wait_for_log(&mut self, text: &str) {
        let seen = self.wait_until(|running| running.stderr().contains(text));
        assert!(seen, "{} ended before \"{text}\":\n{}", self.line, self.stderr());
    }

    /// Sends a signal, such as `libc::SIGUSR1`. mpirun passes that one on to its ranks.
    pub fn signal(&self, signal: i32) {
        send(self.child.id(), signal);
    }

    /// Sends a signal to one rank of an mpirun. False if that rank does not exist, yet or any more.
    pub fn signal_rank(&self, rank: usize, signal: i32) -> bool {
        let wanted = ["OMPI_COMM_WORLD_RANK", "PMI_RANK"].map(|name| format!("{name}={rank}").into_bytes());
        let is_wanted = |id: &u32| {
            let environment = fs::read(format!("/proc/{id}/environ")).unwrap_or_default();
            environment.split(|&byte| byte == 0).any(|entry| wanted.iter().any(|wanted| wanted == entry))
        };
        descendants(self.id()).into_iter().find(is_wanted).is_some_and(|id| send(id, signal))
    }

    #[track_caller]
    pub fn finish(mut self) -> Finished {
        self.wait_until(|_| false);
        let status = self.child.wait().unwrap();
        let code = status.code().or(status.signal().map(|signal| 128 + signal)).unwrap();
        Finished { code, stdout: self.log("stdout"), stderr: self.stderr(), line: self.line.clone() }
    }

    fn log(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.private.path().join(name)).unwrap()).into_owned()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if !self.has_ended() {
            for id in descendants(self.id()).into_iter().chain([self.child.id()]) {
                send(id, libc::SIGKILL);
            }
            let _ = self.child.wait();
        }
    }
}

/// MPICH's ranks are the children of a child of mpirun.
fn descendants(id: u32) -> Vec<u32> {
    let parent_of = |id: u32| {
        let status = fs::read_to_string(format!("/proc/{id}/status")).ok()?;
        status.lines().find_map(|line| line.strip_prefix("PPid:\t"))?.parse::<u32>().ok()
    };
    let ids =
        fs::read_dir("/proc").unwrap().filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    let parents = Vec::from_iter(ids.filter_map(|id| Some((id, parent_of(id)?))));
    let mut family = vec![id];
    for generation in 0.. {
        let Some(&elder) = family.get(generation) else { break };
        family.extend(parents.iter().filter(|(_, parent)| *parent == elder).map(|(child, _)| child));
    }
    family.split_off(1)
}

/// Signals a process that this test started.
pub fn send(id: u32, signal: i32) -> bool {
    // SAFETY: the call touches no memory, and the id is that of a process which this test started.
    unsafe { libc::kill(id as i32, signal) == 0 }
}

pub struct Finished {
    /// 128 plus the signal, if one killed the process.
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
    line: String,
}

impl Finished {
    /// Requires the exit code, each of `words` on stderr, and no panic.
    #[track_caller]
    pub fn expect(self, code: i32, words: &[&str]) -> Self {
        let Self { line, stdout, stderr, .. } = &self;
        assert_eq!(self.code, code, "the exit code of {line}\n{stdout}\n{stderr}");
        assert!(!stderr.contains("panicked at"), "{line} panicked:\n{stderr}");
        for word in words {
            assert!(stderr.contains(word), "{line} does not say \"{word}\":\n{stderr}");
        }
        self
    }

    /// All of stdout as one JSON value.
    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|cause| panic!("{cause} in:\n{}", self.stdout))
    }
}
