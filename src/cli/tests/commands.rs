//! Every command line that we show is one that the program takes.

use clap::error::ErrorKind;

use super::{blocks, files};
use crate::cli::command;

/// The `geomass` command lines in shell code, without launchers and redirections.
fn command_lines(script: &str) -> Vec<Vec<String>> {
    let mut found = Vec::new();
    for line in script.replace("\\\n", " ").lines() {
        let words = shlex::split(line.trim_start_matches("$ ")).unwrap_or_default();
        for part in words.split(|word| ["|", "&&", "||", "&", ";"].contains(&word.as_str())) {
            let is_launched =
                part.first().is_some_and(|word| ["geomass", "mpirun", "srun"].contains(&word.as_str()));
            let own = part.iter().skip_while(|word| *word != "geomass");
            let own = own.take_while(|word| !word.trim_start_matches('2').starts_with(['>', '<']));
            found.extend(Some(own.cloned().collect::<Vec<_>>()).filter(|own| is_launched && !own.is_empty()));
        }
    }
    found
}

fn fault(words: &[String]) -> Option<String> {
    let error = command().try_get_matches_from(words).err()?;
    let is_answer = [ErrorKind::DisplayHelp, ErrorKind::DisplayVersion].contains(&error.kind());
    (!is_answer)
        .then(|| format!("{}: {}", words.join(" "), error.to_string().lines().next().unwrap_or_default()))
}

#[test]
fn the_help_of_each_command_has_an_example_of_it() {
    command().debug_assert();
    for own in command().get_subcommands() {
        let name = own.get_name();
        let examples = command_lines(&own.get_after_help().map(ToString::to_string).unwrap_or_default());
        assert!(examples.iter().any(|words| words[1] == name), "{name} has no example");
        assert_eq!(examples.iter().find_map(|words| fault(words)), None);
        assert!(own.get_about().is_some(), "{name} does not say what it does");
    }
}

#[test]
fn the_command_lines_in_the_manual_parse() {
    let (mut faults, mut count) = (Vec::new(), 0);
    for (name, page) in [files("README.md"), files("docs/**/*.md")].concat() {
        let scripts = blocks(&page).filter(|(language, _)| ["sh", "bash", "console"].contains(language));
        for words in scripts.flat_map(|(_, script)| command_lines(script)) {
            faults.extend(fault(&words).map(|fault| format!("{name}: {fault}")));
            count += 1;
        }
    }
    assert!(count > 5 && faults.is_empty(), "{faults:#?}");
}
