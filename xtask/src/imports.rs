//! Holds imports to one direction: between the module's layers, between crates, and between the
//! modules of each folder.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use xshell::Shell;

/// Each module of a folder, with the others of that folder that it imports.
type Graph = BTreeMap<String, BTreeSet<String>>;

/// Each layer may import only those that follow it in the table of `main.rs`.
pub fn check_module(sh: &Shell) -> Result<()> {
    let main = sh.read_file("kmod/src/main.rs")?;
    let layers = rows(&main, "//! | `");
    for (layer, imports) in graph(sh, Path::new("kmod/src"), "crate::")? {
        let place = layers.iter().position(|&listed| listed == layer);
        let place = place.with_context(|| format!("main.rs does not list the layer `{layer}`"))?;
        if let Some(import) = layers[..place]
            .iter()
            .find(|&&above| imports.contains(above))
        {
            bail!("kmod/src/{layer} imports `{import}`, which is above it");
        }
    }
    Ok(())
}

/// Each crate may depend only on those before it in the table of `docs/architecture.md`, and no two of
/// its modules may import each other, directly or through others.
pub fn check_user_space(sh: &Shell) -> Result<()> {
    let page = sh.read_file("docs/architecture.md")?;
    let crates = rows(&page, "| `userspace/");
    let manifests = files(sh, &sh.current_dir().join("userspace"), "Cargo.toml")?;
    let mut found = Vec::new();
    for folder in manifests.iter().filter_map(|manifest| manifest.parent()) {
        let name = folder.display();
        let place = crates.iter().position(|listed| folder.ends_with(listed));
        let place = place.with_context(|| format!("docs/architecture.md does not list {name}"))?;
        let manifest = sh.read_file(folder.join("Cargo.toml"))?;
        let needed = manifest
            .split("[dev-dependencies]")
            .next()
            .unwrap_or_default();
        for path in needed
            .split("path = \"")
            .skip(1)
            .flat_map(|rest| rest.split('"').next())
        {
            let dependency = folder.join(path).canonicalize()?;
            let is_later = crates[place..]
                .iter()
                .any(|later| dependency.ends_with(later));
            ensure!(
                !is_later,
                "{name} depends on {path}, which is listed after it"
            );
        }
        found.extend(circles(sh, &folder.join("src"), "crate::")?);
    }
    ensure!(
        found.is_empty(),
        "imports run in a circle in\n{}",
        found.join("\n")
    );
    Ok(())
}

/// A line for `folder`, and for each folder in it, whose modules import each other.
fn circles(sh: &Shell, folder: &Path, prefix: &str) -> Result<Vec<String>> {
    let circle = in_circles(graph(sh, folder, prefix)?);
    let mut lines: Vec<_> = (!circle.is_empty())
        .then(|| format!("{}: {circle:?}", folder.display()))
        .into_iter()
        .collect();
    for inner in sh
        .read_dir(folder)?
        .into_iter()
        .filter(|entry| entry.is_dir())
    {
        lines.extend(circles(sh, &inner, "super::")?);
    }
    Ok(lines)
}

/// The first cell of each row that starts this way.
fn rows<'a>(text: &'a str, start: &str) -> Vec<&'a str> {
    let rows = text.lines().filter_map(|line| line.strip_prefix(start));
    rows.filter_map(|row| row.split('`').next()).collect()
}

/// The files at or under `path` whose names end this way.
fn files(sh: &Shell, path: &Path, ending: &str) -> Result<Vec<PathBuf>> {
    if !path.is_dir() {
        let matches = path.to_string_lossy().ends_with(ending);
        return Ok(matches.then(|| path.to_owned()).into_iter().collect());
    }
    let found = sh
        .read_dir(path)?
        .into_iter()
        .map(|entry| files(sh, &entry, ending));
    Ok(found.collect::<Result<Vec<_>>>()?.concat())
}

/// `prefix` is how a module of `folder` names the folder's root.
fn graph(sh: &Shell, folder: &Path, prefix: &str) -> Result<Graph> {
    let (mut root, mut modules) = (String::new(), BTreeMap::new());
    for entry in sh.read_dir(folder)? {
        let name = entry
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned();
        // Further down, `super` is another module.
        let sources = if entry.is_dir() && prefix == "super::" {
            Some(entry.join("mod.rs"))
                .filter(|root| root.is_file())
                .into_iter()
                .collect()
        } else {
            files(sh, &entry, ".rs")?
        };
        let texts = sources
            .iter()
            .map(|source| sh.read_file(source).map(|text| code(&text)));
        let text = texts.collect::<Result<String, _>>()?;
        if ["lib", "main", "mod"].contains(&name.as_str()) {
            root = text;
        } else {
            modules.insert(name, text);
        }
    }
    // A name that the root takes from a module stands for that module.
    let mut owners: BTreeMap<&str, &str> = BTreeMap::new();
    for statement in root
        .split("use ")
        .skip(1)
        .flat_map(|rest| rest.split(';').next())
    {
        let mut words = words(statement).skip_while(|&word| word == "self");
        if let Some(module) = words.next().filter(|&module| modules.contains_key(module)) {
            owners.extend(words.map(|name| (name, module)));
        }
    }
    owners.extend(
        modules
            .keys()
            .map(|module| (module.as_str(), module.as_str())),
    );
    let edges = modules.iter().map(|(module, text)| {
        let imported = names_after(prefix, text).filter_map(|name| owners.get(name).copied());
        let others = imported.filter(|other| other != module).map(str::to_owned);
        (module.clone(), others.collect())
    });
    Ok(edges.collect())
}

/// Without comments, whose links may point anywhere, and without the tests at the end.
fn code(text: &str) -> String {
    let lines = text.lines().take_while(|&line| line != "#[cfg(test)]");
    lines
        .flat_map(|line| [line.split("//").next().unwrap_or_default(), "\n"])
        .collect()
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| c != '_' && !c.is_alphanumeric())
        .filter(|word| !word.is_empty())
}

/// The names that follow each `prefix`, alone or as `{a, b::{c, d}}`.
fn names_after<'a>(prefix: &'a str, text: &'a str) -> impl Iterator<Item = &'a str> {
    text.split(prefix).skip(1).flat_map(|path| {
        let mut depth = 0;
        let is_separator = |c| {
            depth += i32::from(c == '{') - i32::from(c == '}');
            c == ',' && depth == 1
        };
        let paths: Vec<_> = match path.split_once(';').filter(|_| path.starts_with('{')) {
            Some((group, _)) => group.split(is_separator).collect(),
            None => vec![path],
        };
        paths.into_iter().filter_map(|path| words(path).next())
    })
}

/// The part of the graph that lies on or between circles.
fn in_circles(mut graph: Graph) -> Graph {
    loop {
        let imported: BTreeSet<String> = graph.values().flatten().cloned().collect();
        let before = graph.len();
        graph.retain(|module, imports| imported.contains(module) && !imports.is_empty());
        let left: BTreeSet<String> = graph.keys().cloned().collect();
        graph
            .values_mut()
            .for_each(|imports| imports.retain(|import| left.contains(import)));
        if graph.len() == before {
            return graph;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn imports_are_found_alone_and_in_groups() {
        let text =
            "use crate::sys::plugin;\nuse crate::{job, lock::{Lock, spin}};\ncrate::abi::call();";
        let found: Vec<_> = names_after("crate::", text).collect();
        assert_eq!(found, ["sys", "job", "lock", "abi"]);
    }

    #[test]
    fn a_circle_is_found_through_the_names_of_the_root() {
        let sh = Shell::new().unwrap();
        let folder = sh.create_temp_dir().unwrap();
        let write = |name, text| sh.write_file(folder.path().join(name), text).unwrap();
        write("lib.rs", "pub use a::{A, Other};\npub use self::c::C;");
        write("a.rs", "use crate::b::B;");
        write("b/mod.rs", "use crate::C;");
        write("c.rs", "/// Unlike [`crate::A`].\npub struct C;");
        assert!(circles(&sh, folder.path(), "crate::").unwrap().is_empty());
        write("c.rs", "use crate::Other;");
        let found = circles(&sh, folder.path(), "crate::").unwrap();
        assert!(found[0].contains(r#""c": {"a"}"#), "{found:?}");
    }
}
