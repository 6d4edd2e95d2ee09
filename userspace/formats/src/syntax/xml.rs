//! XML text to a document, within limits.

use roxmltree::Document;
use xmlparser::{ElementEnd, Token, Tokenizer};

use crate::error::Fault;

/// Parses `text`, unless its elements nest deeper than `max_depth`.
pub(crate) fn document(text: &str, max_depth: usize) -> Result<Document<'_>, Fault> {
    check_size(text, max_depth)?;
    Document::parse(text).map_err(|error| invalid(text, error.pos().row, error.pos().col, error))
}

fn invalid(text: &str, row: u32, column: u32, error: impl std::fmt::Display) -> Fault {
    let lines_above = text
        .split_inclusive('\n')
        .take(row.saturating_sub(1) as usize);
    let start = lines_above.map(str::len).sum();
    let at = text[start..]
        .char_indices()
        .nth(column.saturating_sub(1) as usize);
    let at = at.map_or(start, |(offset, _)| start + offset);
    Fault::at(&(at..at), format!("invalid XML: {error}"))
}

/// The document parser recurses into elements, and compares each attribute with all before it.
fn check_size(text: &str, max_depth: usize) -> Result<(), Fault> {
    const MAX_ATTRIBUTES: usize = 256;
    let (mut depth, mut attributes) = (0_usize, 0);
    for token in Tokenizer::from(text) {
        let token =
            token.map_err(|error| invalid(text, error.pos().row, error.pos().col, error))?;
        match token {
            Token::ElementStart { .. } => attributes = 0,
            Token::Attribute { .. } => attributes += 1,
            Token::ElementEnd {
                end: ElementEnd::Open,
                ..
            } => depth += 1,
            Token::ElementEnd {
                end: ElementEnd::Close(..),
                ..
            } => depth = depth.saturating_sub(1),
            _ => {}
        }
        Fault::at_most(&token.span().range(), depth, max_depth, "nested elements")?;
        Fault::at_most(
            &token.span().range(),
            attributes,
            MAX_ATTRIBUTES,
            "attributes",
        )?;
    }
    Ok(())
}

/// The name of the root element without its prefix, if `text` starts as XML.
pub(crate) fn root_name(text: &str) -> Option<&str> {
    let mut tokens = Tokenizer::from(text.trim_start()).map_while(Result::ok);
    tokens.find_map(|token| match token {
        Token::ElementStart { local, .. } => Some(local.as_str()),
        _ => None,
    })
}
