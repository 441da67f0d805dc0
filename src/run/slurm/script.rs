//! The text of a batch script. Users' words stay text, to the shell and to sbatch's own parser.

use std::ffi::OsString;

use crate::error::{Error, Result};
use crate::formats::text::quoted;

/// How every script of ours ends. A test holds those in `jobs/` to the same lines.
const ENDING: &str = r#"status=$?
# 75: stopped at a checkpoint. The count ends a job that never gets as far as its next one.
if ((status == 75 && ${SLURM_RESTART_COUNT:-0} < 20)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
"#;

/// For a script that is handed to sbatch from inside another job. srun would take these for its own options.
const NOT_INHERITED: &str = r#"unset "${!SLURM_CPU_BIND@}"
[[ -z ${SLURM_MEM_PER_NODE:-} || -z ${SLURM_MEM_PER_CPU:-} ]] || unset "${!SLURM_MEM_PER_@}"
"#;

/// Since Slurm 22.05 srun does not inherit --cpus-per-task. With --wait, a lost rank ends the step,
/// yet the ranks that exit 75 together are not killed for it.
const SRUN_OPTIONS: &str = r#"--cpus-per-task="$SLURM_CPUS_PER_TASK" --kill-on-bad-exit=0 --wait=30"#;

pub struct Script<'a> {
    /// The options of sbatch, without their dashes. Those without a value are left out.
    pub options: Vec<(&'a str, Option<String>)>,
    pub warning_seconds: u32,
    pub modules: &'a [String],
    /// srun's `--mpi`.
    pub mpi: &'a str,
    pub command: Vec<OsString>,
}

impl Script<'_> {
    pub fn text(&self) -> Result<Vec<u8>> {
        // `module` is a function that only a login shell is sure to have.
        let mut head =
            String::from(if self.modules.is_empty() { "#!/bin/bash\n" } else { "#!/bin/bash -l\n" });
        head += concat!("# Written by geomass ", env!("CARGO_PKG_VERSION"), ", format_version 1.\n");
        for (name, value) in &self.options {
            if let Some(value) = value {
                head += &format!("#SBATCH --{name}={}\n", directive_value(name, value)?);
            }
        }
        head += &format!("#SBATCH --signal=USR1@{}\n", self.warning_seconds);
        head += "#SBATCH --threads-per-core=1\n#SBATCH --requeue\n#SBATCH --open-mode=append\n\n";
        head += NOT_INHERITED;

        let mut text = head.into_bytes();
        for module in self.modules {
            text.extend([b"module load ", &*shell_word(module.as_bytes())?, b" || exit\n"].concat());
        }
        text.extend(
            [b"srun --mpi=", &*shell_word(self.mpi.as_bytes())?, b" ", SRUN_OPTIONS.as_bytes()].concat(),
        );
        text.extend(b" \\\n   ");
        for word in &self.command {
            text.extend([b" ", &*shell_word(word.as_encoded_bytes())?].concat());
        }
        text.extend([b"\n", ENDING.as_bytes()].concat());
        Ok(text)
    }
}

fn shell_word(word: &[u8]) -> Result<std::borrow::Cow<'_, [u8]>> {
    shlex::bytes::try_quote(word).map_err(Error::input)
}

/// To the shell a directive is a comment, which only a line break could end.
fn directive_value(name: &str, value: &str) -> Result<String> {
    if value.is_empty() || value.contains(char::is_control) {
        return Err(Error::input(format!(
            "--{name} {}: is empty or holds a control character",
            quoted(value)
        )));
    }
    if value.chars().all(|letter| letter.is_ascii_alphanumeric() || "_-.,:%@/+".contains(letter)) {
        return Ok(value.into());
    }
    Ok(format!("\"{}\"", value.replace('\\', "\\\\").replace('"', "\\\"")))
}

/// The seconds in any of sbatch's forms of `--time`, or the most that the type holds for no limit.
pub fn parse_time_limit(text: &str) -> Option<u32> {
    if ["unlimited", "infinite", "-1"].iter().any(|word| word.eq_ignore_ascii_case(text)) {
        return Some(u32::MAX);
    }
    let (days, rest) = text.split_once('-').map_or((None, text), |(days, rest)| (Some(days), rest));
    let parts: Vec<&str> = days.into_iter().chain(rest.split(':')).collect();
    let units: &[u32] = match (days, parts.len()) {
        (None, 1..=2) => &[60, 1],
        (None, 3) => &[3600, 60, 1],
        (Some(_), 2..=4) => &[86_400, 3600, 60, 1],
        _ => return None,
    };
    let add = |sum: u32, (part, unit): (&&str, &u32)| {
        sum.checked_add(part.parse::<u32>().ok()?.checked_mul(*unit)?)
    };
    parts.iter().zip(units).try_fold(0, add).map(|seconds| if seconds == 0 { u32::MAX } else { seconds })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn time_limits_are_read_as_sbatch_reads_them() {
        let forms = ["90", "90:00", "1:30:00", "0-1:30", "0-1:30:00"];
        assert_eq!(forms.map(parse_time_limit), [Some(5400); 5]);
        assert_eq!(parse_time_limit("2-12"), Some(216_000));
        assert_eq!(["0", "0:00:00", "UNLIMITED", "infinite"].map(parse_time_limit), [Some(u32::MAX); 4]);
        assert_eq!(["", "2h", "1:2:3:4", "-5", "99999999-0"].map(parse_time_limit), [None; 5]);
    }

    /// NOAA-EMC/global-workflow#2044
    #[test]
    fn the_shipped_scripts_start_and_requeue_as_the_written_ones_do() {
        for kind in ["mascon", "daily", "assimilate", "separate", "sealevel", "track"] {
            let path = format!("{}/jobs/{kind}.sbatch", env!("CARGO_MANIFEST_DIR"));
            let text = std::fs::read_to_string(path).unwrap();
            assert!(
                text.contains(SRUN_OPTIONS) && text.contains(NOT_INHERITED) && text.ends_with(ENDING),
                "{kind}"
            );
            assert!(text.contains(&format!("geomass {kind} \"$@\" --resume")), "{kind}");
        }
    }
}
