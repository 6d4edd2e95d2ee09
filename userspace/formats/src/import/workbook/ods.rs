//! What the library leaves undone in an OpenDocument workbook.

use std::collections::HashMap;
use std::io::{Cursor, Read};

use calamine::Dimensions;
use roxmltree::Node as Element;

use super::damaged;
use crate::error::Fault;
use crate::syntax::xml;

/// The cells that are merged over several rows, by the name of their sheet.
pub(super) type Merges = HashMap<String, Vec<Dimensions>>;

const TABLE: &str = "urn:oasis:names:tc:opendocument:xmlns:table:1.0";
const MAX_CONTENT_BYTES: u64 = 256 << 20;
const MAX_DEPTH: usize = 64;

/// The merged cells, which the library does not report; none in another kind of workbook.
///
/// This comes first, since it also refuses XML on which the library would wait for ever for an
/// element to end.
pub(super) fn merged_cells(bytes: &[u8]) -> Result<Merges, Fault> {
    let mut text = String::new();
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).ok();
    let Some(content) = (archive.as_mut()).and_then(|archive| archive.by_name("content.xml").ok())
    else {
        return Ok(Merges::new());
    };
    (content.take(MAX_CONTENT_BYTES).read_to_string(&mut text)).map_err(damaged)?;
    let document = xml::document(&text, MAX_DEPTH);
    let document = document.map_err(|_| damaged("its content is damaged, or too large"))?;
    let sheets = document
        .descendants()
        .filter(|element| element.has_tag_name((TABLE, "table")));
    let name = |sheet: Element<'_, '_>| {
        sheet
            .attribute((TABLE, "name"))
            .unwrap_or_default()
            .to_owned()
    };
    Ok(sheets.map(|sheet| (name(sheet), merges(sheet))).collect())
}

fn merges(sheet: Element<'_, '_>) -> Vec<Dimensions> {
    let count = |element: Element<'_, '_>, key| {
        let count = element
            .attribute((TABLE, key))
            .and_then(|count| count.parse().ok());
        count.unwrap_or(1_u32)
    };
    let (mut merges, mut top) = (Vec::new(), 0_u32);
    for row in sheet
        .descendants()
        .filter(|element| element.has_tag_name((TABLE, "table-row")))
    {
        let mut left = 0_u32;
        for cell in row.children().filter(Element::is_element) {
            if let spanned @ 2.. = count(cell, "number-rows-spanned") {
                merges.push(Dimensions::new(
                    (top, left),
                    (top.saturating_add(spanned - 1), left),
                ));
            }
            left = left.saturating_add(count(cell, "number-columns-repeated"));
        }
        top = top.saturating_add(count(row, "number-rows-repeated"));
    }
    merges
}
