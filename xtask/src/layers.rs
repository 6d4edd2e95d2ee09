//! Holds the module's imports to one direction.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use xshell::Shell;

const ROOT: &str = "kmod/src";

/// Each layer may name only itself and those that follow it in the table of `main.rs`.
pub fn check(sh: &Shell) -> Result<()> {
    let main = sh.read_file(Path::new(ROOT).join("main.rs"))?;
    let rows = main.lines().filter_map(|line| line.strip_prefix("//! | `"));
    let layers: Vec<_> = rows.filter_map(|row| row.split('`').next()).collect();
    for entry in sh.read_dir(ROOT)? {
        let name = entry.file_stem().and_then(|name| name.to_str());
        let Some(name) = name.filter(|&name| name != "main") else {
            continue;
        };
        let place = layers.iter().position(|&layer| layer == name);
        let place = place.with_context(|| format!("main.rs does not list the layer `{name}`"))?;
        let files = match entry.is_dir() {
            true => sh.read_dir(&entry)?,
            false => vec![entry.clone()],
        };
        for file in files {
            let text = sh.read_file(&file)?;
            for import in imports(&text) {
                ensure!(
                    !layers[..place].contains(&import),
                    "{} imports `{import}`, which is above it",
                    file.display()
                );
            }
        }
    }
    Ok(())
}

/// The modules that follow each `crate::`, alone or as `crate::{a, b::c}`.
fn imports(text: &str) -> impl Iterator<Item = &str> {
    let name = |path| {
        let mut words = str::split(str::trim_start(path), |c: char| {
            c != '_' && !c.is_alphabetic()
        });
        words.next().unwrap_or_default()
    };
    text.split("crate::").skip(1).flat_map(move |path| {
        let group = path.strip_prefix('{').and_then(|it| it.split(';').next());
        group.map_or(vec![name(path)], |group| {
            group.split(',').map(name).collect()
        })
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn imports_are_found_alone_and_in_groups() {
        let text = "use crate::sys::plugin;\nuse crate::{job, lock::Lock};\ncrate::abi::call();";
        let found: Vec<_> = super::imports(text).collect();
        assert_eq!(found, ["sys", "job", "lock", "abi"]);
    }
}
