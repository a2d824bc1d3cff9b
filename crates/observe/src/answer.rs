//! An HTTP response. A long list is written a piece at a time, so that many readers cannot use up the memory.

use serde::Serialize;

const JSON: &str = "application/json";

pub struct Answer {
    pub code: u16,
    pub content_type: &'static str,
    pub body: Box<dyn Iterator<Item = Vec<u8>> + Send>,
}

impl Answer {
    pub fn whole(content_type: &'static str, body: impl Into<Vec<u8>>) -> Self {
        Self { code: 200, content_type, body: Box::new(std::iter::once(body.into())) }
    }

    pub fn text(code: u16, line: &str) -> Self {
        Self { code, ..Self::whole("text/plain; charset=utf-8", format!("{line}\n")) }
    }

    pub fn json(value: &impl Serialize) -> Self {
        Self::whole(JSON, serde_json::to_vec(value).unwrap_or_default())
    }

    /// A JSON object that ends in a list. `opening` is all that comes before the list, as in `{"points":`.
    pub fn json_list(opening: &str, items: impl Iterator<Item: Serialize> + Send + 'static) -> Self {
        let items = items.enumerate().map(|(index, item)| {
            let mut piece = if index == 0 { Vec::new() } else { vec![b','] };
            let _ = serde_json::to_writer(&mut piece, &item);
            piece
        });
        let body = std::iter::once(format!("{opening}[").into()).chain(items).chain([b"]}".to_vec()]);
        Self { code: 200, content_type: JSON, body: Box::new(body) }
    }
}
