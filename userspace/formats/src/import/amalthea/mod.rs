//! An Amalthea model, in one file or in a folder of them, as a system in TOML.
//!
//! `model` finds the elements. `hardware`, `allocation`, `activation` and `triggers` say where, at what
//! priority and how often each task runs, and `body` what one of its jobs demands. `system` puts
//! these together. `deadlines`, `chains` and `affinity` read the constraints, and `unmet` refuses the rest.

mod activation;
mod affinity;
mod allocation;
mod body;
mod chains;
mod deadlines;
mod demand;
mod hardware;
mod labels;
mod model;
mod process;
mod remarks;
mod system;
mod triggers;
mod unmet;

use std::fs;
use std::path::Path;

use self::model::Model;
use super::{Converted, has_extension};
use crate::error::{Error, Fault, clip};
use crate::file::bytes::{self, unreadable};
use crate::file::text::Text;
use crate::format::Format;
use crate::options::OpenOptions;
use crate::syntax::xml;
use crate::writing::to_toml;

const EXTENSION: &[&str] = &["amxmi"];
/// Far deeper than any real model, and shallow enough for the stack.
const MAX_DEPTH: usize = 128;

pub(crate) fn is_model(name: &str, text: &str) -> bool {
    has_extension(Path::new(name), EXTENSION) || xml::root_name(text) == Some("Amalthea")
}

/// Converts the model that the `.amxmi` files of a folder make up.
pub(crate) fn convert_folder(folder: &Path, options: &OpenOptions) -> Result<Converted, Error> {
    let name = bytes::name_of(folder);
    let entries = fs::read_dir(folder).and_then(|all| all.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<_> = entries.map_err(|error| unreadable(error).about(&name))?;
    paths.retain(|path| has_extension(path, EXTENSION));
    paths.sort();
    if paths.is_empty() {
        let fault = Fault::anywhere("cannot read: this is a folder, with no .amxmi file in it");
        return Err(fault.about(&name));
    }
    let files = paths.iter().map(|path| {
        let name = bytes::name_of(path);
        let bytes = bytes::read(path).map_err(|fault| fault.about(&name))?;
        Text::decode(&bytes, &name, 1).map(|text| (name, text))
    });
    convert(&name, &files.collect::<Result<Vec<_>, _>>()?, options)
}

/// Converts the model that `files` make up, each with its name.
pub(crate) fn convert(
    name: &str,
    files: &[(String, Text)],
    options: &OpenOptions,
) -> Result<Converted, Error> {
    let mut documents = Vec::new();
    for (name, text) in files {
        let locate = |fault: Fault| fault.locate(name, &text.content, 1);
        let document = xml::document(&text.content, MAX_DEPTH).map_err(locate)?;
        let root = document.root_element();
        if root.tag_name().name() != "Amalthea" {
            let cause = format!(
                "expected <Amalthea>, not <{}>",
                clip(root.tag_name().name())
            );
            return Err(locate(Fault::at(&root.range(), cause)));
        }
        documents.push(document);
    }
    let model = Model::new(&documents);
    let (description, notes) = system::build(&model, options).map_err(|refusal| {
        let is_in = |document: &_| {
            (refusal.element).is_some_and(|element| std::ptr::eq(element.document(), document))
        };
        match documents.iter().position(is_in).map(|index| &files[index]) {
            Some((name, text)) => refusal.fault.locate(name, &text.content, 1),
            None => refusal.fault.about(name),
        }
    })?;
    Ok(Converted {
        name: name.to_owned(),
        format: Format::Toml,
        text: to_toml(&description, None),
        notes,
    })
}
