//! `geomass completions`.

use clap_complete::Shell;

use crate::error::Result;

/// Print a shell's completion script
#[derive(clap::Args)]
#[command(after_help = "Example:\n  geomass completions bash > geomass.bash && source geomass.bash")]
pub struct Arguments {
    shell: Shell,
}

pub fn run(arguments: Arguments, mut program: clap::Command) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut program, "geomass", &mut script);
    super::common::print(script)
}
