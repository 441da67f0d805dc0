//! The little of XML that GROOPS files need, with errors that name the line.

use std::fmt::Display;
use std::path::Path;

use roxmltree::{Document, Node};

use crate::error::{Error, InFile, Result};
use crate::formats::text::quoted;

pub(super) fn parse<'a>(path: &Path, source: &'a str) -> Result<Document<'a>> {
    Document::parse(source.trim_start()).in_file(path)
}

pub(super) fn error(path: &Path, node: Node, message: impl Display) -> Error {
    Error::at_line(path, node.document().text_pos_at(node.range().start).row as usize, message)
}

pub(super) fn children<'a, 'input>(
    node: Node<'a, 'input>,
    name: &'a str,
) -> impl Iterator<Item = Node<'a, 'input>> {
    node.children().filter(move |child| child.has_tag_name(name))
}

/// The whole number in the first child called `name`.
pub(super) fn count(path: &Path, node: Node, name: &str) -> Result<usize> {
    let child = children(node, name)
        .next()
        .ok_or_else(|| error(path, node, format!("expected an element <{name}>")))?;
    whole_number(path, child)
}

pub(super) fn whole_number(path: &Path, node: Node) -> Result<usize> {
    let text = node.text().unwrap_or_default().trim();
    text.parse().map_err(|_| {
        error(
            path,
            node,
            format!("expected a whole number in <{}>, found {}", node.tag_name().name(), quoted(text)),
        )
    })
}
