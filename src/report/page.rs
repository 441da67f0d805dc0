//! One HTML page that needs no other file and no network. Whatever text it is given stays text.

use std::collections::HashSet;

use super::drawing::{Drawing, Figure, escaped};
use super::map::{Map, Slider};
use crate::error::Result;
use crate::formats::version::FORMAT_VERSION;

/// A browser then refuses to fetch anything, whatever the page holds.
const POLICY: &str =
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'";

pub struct Page {
    title: String,
    sections: Vec<String>,
    elements: Vec<Element>,
}

/// A figure is kept as a drawing until the page is written, so that it can also be saved as PNG.
enum Element {
    Html(String),
    Figure { drawing: Drawing, caption: String },
}

impl Page {
    pub fn new(title: &str) -> Self {
        Self { title: title.into(), sections: Vec::new(), elements: Vec::new() }
    }

    pub fn section(&mut self, heading: &str) {
        self.sections.push(heading.into());
        self.push(format!(r#"<h2 id="section-{}">{}</h2>"#, self.sections.len(), escaped(heading)));
    }

    pub fn note(&mut self, text: &str) {
        self.push(format!("<p>{}</p>", escaped(text)));
    }

    pub fn warning(&mut self, text: &str) {
        self.push(format!(r#"<p class="warning">{}</p>"#, escaped(text)));
    }

    pub(super) fn warning_at_top(&mut self, text: &str) {
        self.warning(text);
        self.elements.rotate_right(1);
    }

    pub(super) fn facts_at_top(&mut self, facts: &[(&str, String)]) {
        self.facts(facts);
        self.elements.rotate_right(1);
    }

    /// Labels and their values.
    pub fn facts(&mut self, facts: &[(&str, String)]) {
        let fact = |(label, value): &(&str, String)| {
            format!("<dt>{}</dt><dd>{}</dd>", escaped(label), escaped(value))
        };
        self.push(format!("<dl>{}</dl>", facts.iter().map(fact).collect::<String>()));
    }

    /// Columns of numbers are aligned to the right.
    pub fn table(&mut self, header: &[&str], rows: Vec<Vec<String>>) {
        let is_number = |cell: &String| {
            cell.trim_start_matches(['-', '+', '±', ' ']).starts_with(|c: char| c.is_ascii_digit())
        };
        let has_numbers = |column: usize| {
            let mut cells = rows.iter().filter_map(|row| row.get(column));
            column > 0 && cells.all(|cell| is_number(cell) || ["", "n/a"].contains(&cell.as_str()))
        };
        let classes: Vec<&str> = (0..header.len())
            .map(|column| if has_numbers(column) { r#" class="number""# } else { "" })
            .collect();
        let row = |tag: &str, cells: &mut dyn Iterator<Item = &str>| {
            let cells =
                cells.zip(&classes).map(|(cell, class)| format!("<{tag}{class}>{}</{tag}>", escaped(cell)));
            format!("<tr>{}</tr>\n", cells.collect::<String>())
        };
        let head = row("th", &mut header.iter().copied());
        let body: String =
            rows.iter().map(|cells| row("td", &mut cells.iter().map(String::as_str))).collect();
        self.push(format!(
            r#"<div class="table"><table><thead>{head}</thead><tbody>{body}</tbody></table></div>"#
        ));
    }

    /// Text of fixed width, folded away under `summary`.
    pub fn listing(&mut self, summary: &str, text: &str) {
        self.push(format!(
            "<details><summary>{}</summary><pre>{}</pre></details>",
            escaped(summary),
            escaped(text)
        ));
    }

    pub fn figure(&mut self, figure: impl Figure, caption: &str) {
        self.elements.push(Element::Figure { drawing: figure.draw(), caption: caption.into() });
    }

    /// A map with a frame for each label. `read` gives a frame's values in the map's cells.
    pub fn slider(
        &mut self,
        map: Map,
        labels: &[String],
        read: impl FnMut(usize) -> Result<Vec<f64>>,
        caption: &str,
    ) -> Result<()> {
        if labels.is_empty() {
            return Ok(());
        }
        let slider = Slider::new(map, labels, read)?;
        let thinning = match slider.stride {
            1 => String::new(),
            stride => format!(" One in {stride} of the {} steps is shown.", labels.len()),
        };
        self.push(figure_markup(&slider.html(), slider.drawing.width, &format!("{caption}{thinning}")));
        Ok(())
    }

    fn push(&mut self, html: String) {
        self.elements.push(Element::Html(html));
    }

    pub fn html(&self) -> String {
        let link = |(at, heading): (usize, &String)| {
            format!(r##"<a href="#section-{}">{}</a>"##, at + 1, escaped(heading))
        };
        let links: String = self.sections.iter().enumerate().map(link).collect();
        let is_figure = |element: &Element| matches!(element, Element::Figure { .. });
        let markup = |element: &Element| match element {
            Element::Html(html) => html.clone(),
            Element::Figure { drawing, caption } => figure_markup(&drawing.svg(), drawing.width, caption),
        };
        let group = |elements: &[Element]| {
            let html: String = elements.iter().map(markup).collect();
            if is_figure(&elements[0]) {
                format!("<div class=\"figures\">{html}</div>\n")
            } else {
                html + "\n"
            }
        };
        let body: String = self.elements.chunk_by(|a, b| is_figure(a) && is_figure(b)).map(group).collect();
        let (title, version) = (escaped(&self.title), env!("CARGO_PKG_VERSION"));
        let (style, script) = (include_str!("page.css"), include_str!("slider.js"));
        format!(
            r#"<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="format_version" content="{FORMAT_VERSION}">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<title>{title}</title><style>{style}</style></head>
<body><h1>{title}</h1><nav>{links}</nav>
{body}<footer>Made by geomass {version}. Coastline: Natural Earth.</footer>
<script>{script}</script></body></html>
"#
        )
    }

    /// Each figure as PNG, with a distinct file name made from its title.
    pub fn pngs(&self) -> impl Iterator<Item = Result<(String, Vec<u8>)>> {
        let mut taken = HashSet::new();
        self.elements.iter().filter_map(move |element| {
            let Element::Figure { drawing, .. } = element else { return None };
            let stem = file_stem(&drawing.title);
            let mut names = (1..)
                .map(|copy| if copy == 1 { format!("{stem}.png") } else { format!("{stem}-{copy}.png") });
            let name = names.find(|name| taken.insert(name.clone()))?;
            Some(drawing.png().map(|bytes| (name, bytes)))
        })
    }
}

fn figure_markup(content: &str, width: f64, caption: &str) -> String {
    format!(
        "<figure style=\"width:{width}px\">{content}<figcaption>{}</figcaption></figure>\n",
        escaped(caption)
    )
}

/// Letters and digits joined by hyphens, so that a title cannot name another folder.
fn file_stem(title: &str) -> String {
    let title: String = title.to_lowercase().chars().take(50).collect();
    let words: Vec<&str> =
        title.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
    if words.is_empty() { "figure".into() } else { words.join("-") }
}
