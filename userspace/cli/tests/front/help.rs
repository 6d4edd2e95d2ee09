//! Help, completions, manual pages and the page on commands all cover every command.

use std::fs;

use crate::{Folder, repository};

/// Every command, such as `vm exec`, with its help.
fn commands(folder: &Folder, command: &str) -> Vec<(String, String)> {
    let help = folder.frap(&format!("{command} --help"), 0).stdout;
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let names = listed
        .map_while(|line| line.split_whitespace().next())
        .filter(|&name| name != "help");
    let inner = names.flat_map(|name| commands(folder, format!("{command} {name}").trim()));
    inner.chain([(command.to_owned(), help.clone())]).collect()
}

#[test]
fn each_command_has_an_example_and_a_manual_page() {
    let folder = Folder::new();
    folder.frap("man --out pages", 0);
    let commands = commands(&folder, "");
    assert!(commands.iter().any(|(command, _)| command == "analyze"));
    for (command, help) in commands {
        let command = format!("frap {command}").trim().to_owned();
        let (_, examples) = help.split_once("\nExample").unwrap_or_default();
        assert!(
            examples.contains(&command),
            "`{command} --help` has no example"
        );
        assert!(
            folder
                .read(&format!("pages/{}.1", command.replace(' ', "-")))
                .contains(".SH SYNOPSIS")
        );
    }
}

#[test]
fn the_page_on_commands_names_every_command_and_option() {
    let page = fs::read_to_string(repository().join("docs/commands.md")).unwrap();
    let mut missing = Vec::new();
    for (command, help) in commands(&Folder::new(), "") {
        let options = help
            .lines()
            .filter(|line| line.trim_start().starts_with('-'));
        let options = options.filter_map(|line| {
            line.split([' ', '[', '='])
                .find(|word| word.starts_with("--"))
        });
        let words = options
            .map(str::to_owned)
            .chain([format!("frap {command}")]);
        missing.extend(
            words
                .filter(|word| !page.contains(word))
                .map(|word| format!("{command}: {word}")),
        );
    }
    assert!(missing.is_empty(), "docs/commands.md lacks {missing:?}");
}

#[test]
fn completions_know_the_options_and_their_values() {
    for shell in ["bash", "zsh", "fish"] {
        let script = Folder::new()
            .frap(&format!("completions {shell}"), 0)
            .stdout;
        assert!(
            script.contains("budget") && script.contains("pwlp-holistic"),
            "{shell}"
        );
    }
}

#[test]
fn the_page_on_commands_gives_each_numeric_default_as_the_program_does() {
    let page = fs::read_to_string(repository().join("docs/commands.md")).unwrap();
    let page = page.replace(",0", "0");
    let mut checked = 0;
    for (command, help) in commands(&Folder::new(), "") {
        let heading = format!("\n## `frap {}`", command.split(' ').next().unwrap());
        let section = page.split_once(&heading).unwrap_or_default().1;
        let shared = page.split("\n## `frap").next().unwrap();
        let section = section.split("\n##").next().unwrap().to_owned() + shared;
        for option in help
            .split("\n  ")
            .collect::<Vec<_>>()
            .join(" ")
            .split("  --")
            .skip(1)
        {
            let name = format!("`--{}", option.split([' ', '[']).next().unwrap());
            let default = option
                .split_once("[default: ")
                .and_then(|it| it.1.split_once(']'));
            let Some((default, _)) = default.filter(|it| it.0.parse::<f64>().is_ok()) else {
                continue;
            };
            let mut rows = section
                .lines()
                .filter(|line| line.starts_with('|') && line.contains(&name));
            let is_default = |number: &str| number.trim_end_matches('.') == default;
            let gives_it = |row: &str| {
                row.split(|c: char| !c.is_ascii_digit() && c != '.')
                    .any(is_default)
            };
            assert!(rows.any(gives_it), "{command} {name}` is {default}");
            checked += 1;
        }
    }
    assert!(checked >= 10, "{checked}");
}
